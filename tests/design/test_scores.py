"""The posterior under each part of a design, against a separate regression for every node."""

import collections
import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.runtime.environment import own_settings
from dagw_jax.sampling.walk import Schedule
from dagw_jax.search import methods, scales
from dagw_jax.search.target import Target
from tests import oracles
from tests.design.studies import PARTS, Oracle, fit, study, table_for

PRIOR = dw.Prior(0.7, 1.5, 4.0, 0.3)
COMPATIBLE = dw.Prior(0.7, 2.0, 3.5, 0.3)


def oracle_of(frame, part):
    return Oracle(table_for(frame, part), part)


@pytest.fixture
def problem_of(monkeypatch):
    """What the search of a fit would be given."""

    class Caught(Exception):
        pass

    def catch(problem, plan):
        raise Caught(problem)

    def problem_of(*arguments, **options):
        with monkeypatch.context() as patch, pytest.raises(Caught) as caught:
            patch.setattr(methods, "_search_once", catch)
            fit(*arguments, **options)
        return caught.value.args[0]

    return problem_of


pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps? in its steps|rows a subject)")


@pytest.mark.parametrize("name", PARTS)
def test_enumeration_matches_direct_regressions(name):
    frame, part = study(), PARTS[name]
    found, oracle = fit(frame, part, prior=PRIOR), oracle_of(frame, part)
    assert list(found.names) == oracle.names and found.n == len(oracle.frame)
    np.testing.assert_allclose(found.edge_probabilities, oracle.probabilities(PRIOR), atol=1e-10)


def test_two_lags_constraints_and_a_full_scale_match_too():
    frame, part = study(count=120, seed=1), PARTS["all"] | {"lags": 2}
    prior = dw.Prior(oracles.random_scale(np.random.default_rng(0), 9), 1.5, 4.0, 0.3)
    oracle = oracle_of(frame, part)
    expected = oracle.probabilities(prior)
    found = fit(frame, part, prior=prior, forbidden=[("a[t-2]", "b")], required=[("c[t-1]", "b")])
    np.testing.assert_allclose(found.edge_probabilities[:, [0, 2]], expected[:, [0, 2]], atol=1e-10)
    np.testing.assert_allclose(found.edge_probabilities[[6, 5], 1], [0, 1])


@pytest.mark.parametrize("name", PARTS)
def test_the_sampler_matches_enumeration(name, never_enumerate):
    frame, part = study(size=6 - 3 * ("lags" in PARTS[name]), weight=0.3), PARTS[name]
    found = fit(frame, part, prior=PRIOR)
    assert found.diagnostics.steps[2] > 0
    oracles.assert_fit_matches(found, oracle_of(frame, part).probabilities(PRIOR))


def test_it_does_so_too_where_scans_subtract_the_omitted_rows(never_enumerate, monkeypatch):
    monkeypatch.setattr(scales, "_BYTES_PER_OMITTED_ROW", 0)
    frame, part = study(weight=0.3), PARTS["all"]
    found = fit(frame, part, prior=PRIOR)
    oracles.assert_fit_matches(found, oracle_of(frame, part).probabilities(PRIOR))


@pytest.mark.parametrize("few_rows", [scales.FEW_ROWS, 0], ids=["factored", "layers"])
def test_a_climb_over_several_tiles_finds_each_nodes_own_best_parent(
    few_rows, problem_of, monkeypatch
):
    monkeypatch.setattr(scales, "FEW_ROWS", few_rows)
    rng = np.random.default_rng(0)
    x, is_set = rng.normal(size=(40, 270)), np.zeros((40, 270), bool)
    nodes = np.arange(264, 270)
    for node in nodes:  # in the rows that do not count, another column fits perfectly
        rows = is_set[:, node] = rng.permutation(40) < 4 * (node - 264)
        x[:, node] = np.where(rows, 9 * x[:, node - 10], x[:, node - 200] + x[:, node] / 2)
    problem = problem_of(pd.DataFrame(x), {"intervention": is_set}, max_parents=1)
    with own_settings():
        target = Target(problem, PRIOR, PRIOR.edge_probability)
        assert scales.is_layered(problem, target.tiling) == (few_rows == 0)
        end = target.walk(nodes, np.full((6, 1), 270), rng, Schedule(0, 4)).end
    np.testing.assert_array_equal(end.parents.min(axis=1), nodes - 200)
    np.testing.assert_allclose(end.score, target.host_scores(nodes, np.sort(end.parents)))


TARGETS = ["", "a", "b;c"]


def interventional_classes():
    """All DAGs on four nodes, grouped by skeleton and immoralities after each intervention."""
    classes, pairs = collections.defaultdict(list), list(itertools.combinations(range(4), 2))
    for signs in itertools.product([0, 1, -1], repeat=6):
        edges = [pair[::sign] for pair, sign in zip(pairs, signs) if sign]
        if nx.is_directed_acyclic_graph(nx.DiGraph(edges)):
            key = []
            for cell in TARGETS:
                cut = nx.DiGraph([edge for edge in edges if "abcd"[edge[1]] not in cell])
                colliders = {
                    (frozenset(pair), node)
                    for node in cut
                    for pair in itertools.combinations(cut.predecessors(node), 2)
                    if not cut.to_undirected(as_view=True).has_edge(*pair)
                }
                key += [frozenset(map(frozenset, cut.edges)), frozenset(colliders)]
            classes[tuple(key)].append(frozenset(edges))
    return list(classes.values())


@pytest.fixture(scope="module")
def experiments():
    frame = study(size=4)
    return frame.assign(target=np.resize(TARGETS, len(frame)))


def test_graphs_score_alike_exactly_if_they_are_interventionally_equivalent(
    experiments, problem_of
):
    part = PARTS["covariates"] | PARTS["subject"] | PARTS["intervention"]
    target = Target(problem_of(experiments, part), COMPATIBLE, 0.3)

    def score(edges):
        parents = dw.Dag.from_edges(sorted(edges), 4, width=3).parents
        return target.host_scores(np.arange(4), np.sort(parents)).sum()

    scores = [list(map(score, members)) for members in interventional_classes()]
    assert len(scores) > 185 and max(map(np.ptp, scores)) < 1e-9
    assert np.diff(np.sort([members[0] for members in scores])).min() > 1e-7


def test_cpdag_is_the_interventional_class(experiments):
    several = [members for members in interventional_classes() if len(members) > 1]
    for members in several[::4] + interventional_classes()[::25]:
        graph = nx.empty_graph(4, nx.DiGraph)
        graph.add_edges_from(members[0])
        found = fit(
            experiments,
            PARTS["intervention"],
            order=list(nx.topological_sort(graph)),
            prior=COMPATIBLE,
            required=list(graph.edges),
            forbidden=list(nx.complement(graph).edges),
        )
        assert set(map(tuple, np.argwhere(found.cpdag))) == set().union(*members)
