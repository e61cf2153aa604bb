import collections
import functools
import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.graphs.dag import edge_arrays, pad_parents
from dagw_jax.graphs.equivalence import compelled_edges
from dagw_jax.search.orders.crossing import Margin, Scored, crossed, rescued
from tests import oracles

PRIOR = dw.Prior(0.7, 2.0, 3.5, 0.3)


@functools.cache
def equivalence_classes():
    """All 543 DAGs on four nodes, grouped by skeleton and immoralities."""
    classes, pairs = collections.defaultdict(list), list(itertools.combinations(range(4), 2))
    for signs in itertools.product([0, 1, -1], repeat=6):
        edges = [pair[::sign] for pair, sign in zip(pairs, signs) if sign]
        if nx.is_directed_acyclic_graph(nx.DiGraph(edges)):
            dag = dw.Dag.from_edges(edges, 4, width=3)
            classes[tuple(map(abs, signs)), tuple(dw.graphs.immoralities(dag))].append(dag)
    return list(classes.values())


def test_equivalent_dags_score_alike_and_share_their_cpdag():
    x = oracles.correlated_data(np.random.default_rng(0), 20, 4)
    assert len(equivalence_classes()) == 185
    for members in equivalence_classes():
        assert np.ptp([dw.log_posterior(x, dag, PRIOR) for dag in members]) < 1e-10
        union = np.any([dag.adjacency() for dag in members], axis=0)
        np.testing.assert_array_equal(dw.graphs.cpdag(members[-1]), union)


def test_known_directions_orient_what_all_consistent_dags_share():
    for members in equivalence_classes():
        graphs = [set(dag.edges()) for dag in members]
        for edges, count in itertools.product(graphs, (1, 2)):
            for fixed in map(set, itertools.combinations(edges, count)):
                expected = set.intersection(*(graph for graph in graphs if fixed <= graph))
                assert compelled_edges(edges, fixed) == expected


@pytest.mark.parametrize("seed", range(8))
def test_the_best_score_over_all_dags_is_found(seed, request):
    if seed >= 4:
        request.getfixturevalue("never_enumerate")
    rng = np.random.default_rng(seed)
    x = oracles.correlated_data(rng, [20, 500][seed % 2], 5)[:, rng.permutation(5)]
    likelihood = oracles.node_scorer(x, PRIOR)

    @functools.cache
    def score(node, parents):
        return likelihood(node, parents) + len(parents) * np.log(0.3 / 0.7)

    # Every DAG follows some order, so this maximum is over all of them.
    best = max(
        sum(max(score(node, s) for s in oracles.subsets(order[:i])) for i, node in enumerate(order))
        for order in itertools.permutations(range(5))
    )
    found = dw.fit(x, "learn", "map", PRIOR).adjacency
    assert sum(score(i, tuple(np.flatnonzero(found[:, i]))) for i in range(5)) == pytest.approx(
        best
    )


def test_the_result_ignores_column_position_and_units_even_with_few_rows():
    frame = pd.DataFrame(dw.simulate(17, 14, parents=1, weights=(1, 2)).data).add_prefix("v")
    other = (frame * np.logspace(-3, 3, 17)).iloc[:, np.random.default_rng(0).permutation(17)]
    first, second = (dw.fit(table, "learn", "map", PRIOR, effort=0.3) for table in (frame, other))
    assert first.edges
    first, second = (
        {e[:2] if e.oriented else frozenset(e[:2]) for e in f.edges} for f in (first, second)
    )
    assert first == second


def test_outputs_mark_what_cannot_be_oriented_and_knowledge_settles_it(tmp_path):
    a, b, c, d, e = np.random.default_rng(0).standard_normal((5, 2000))
    frame = pd.DataFrame(dict(c=a + b + c, a=a, e=d + e, b=b, d=d))
    fit = dw.fit(frame, "learn", effort=0.3)
    marks = {("".join(e[:2]) if e.oriented else "-".join(sorted(e[:2]))) for e in fit.edges}
    assert marks == {"ac", "bc", "d-e"} and fit.cpdag.sum() == 4
    assert "averaged over all orders" in repr(fit) and dw.to_dot(fit).count("dir=none") == 1
    fit.save(tmp_path / "fit")
    assert dw.load(tmp_path / "fit").edges == fit.edges
    for knowledge in (
        dict(tiers=[["e"], list("abcd")]),
        dict(required=[("e", "d")]),
        dict(forbidden=[("d", "e")]),
    ):
        edges = dw.fit(frame, "learn", "map", PRIOR, effort=0.3, **knowledge).edges
        assert {"".join(e[:2]) for e in edges if e.oriented} == {"ac", "bc", "ed"}


def test_impossible_requests_say_why():
    x = dw.simulate(5).data
    with pytest.raises(ValueError, match="compatible shapes, c=2"):
        dw.fit(x, "learn", prior=dw.Prior())
    with pytest.raises(ValueError, match="cycle"):
        dw.fit(x, "learn", required=[(0, 1), (1, 0)])


def shuffled(p, n, degree, seed):
    design = dict(edge_probability=degree / (p - 1), signed=True, weights=(0.4, 0.9), seed=seed)
    truth, columns = dw.simulate(p, n, **design), np.random.default_rng(seed).permutation(p)
    return truth.data[:, columns], dw.graphs.cpdag(truth.dag)[np.ix_(columns, columns)]


@pytest.mark.parametrize(
    ("n", "degree"), [(1000, 4), pytest.param(20_000, 8, marks=pytest.mark.slow)]
)
def test_the_class_is_found_where_it_must_be_searched_for(n, degree):
    """A greedy search ends dozens of edges from the dense graphs."""
    distances = []
    for seed in range(3):
        x, expected = shuffled(31, n, degree, seed)
        found = dw.fit(x, "learn", "map", effort=0.7).cpdag
        distances.append(dw.compare_graphs(found, expected).shd)
    assert np.mean(distances) < 4  # of about 60 or 120 edges


def test_a_family_can_outgrow_the_kernels_first_width():
    x = np.random.default_rng(0).standard_normal((400, 21))
    x[:, 7] += x.sum(axis=1)
    fit = dw.fit(x, "learn", "map", tiers=[..., [7]], effort=0.1)
    assert fit.adjacency[:, 7].sum() == 20


def test_crossing_takes_the_better_of_each_region_and_closes_no_cycle():
    def scored(edges, scores):
        return Scored(pad_parents(*np.transpose(edges), 6), np.array(scores, float))

    own = scored([(0, 1), (3, 2)], [0, 5, 0, 0, 0, 0])
    other = scored([(1, 0), (2, 3)], [1, 0, 0, 3, 0, 0])
    both = crossed(own, other)
    assert set(zip(*edge_arrays(both.graph))) == {(0, 1), (2, 3)} and both.scores.sum() == 8
    assert crossed(own, other, Margin(1.5, 1.0)).scores.sum() == 5
    own, other = scored([(0, 1), (1, 2)], [0, 4, 4, 0, 0, 0]), scored([(2, 0)], [3, 0, 0, 0, 0, 0])
    assert crossed(own, other).scores.sum() == 8


def test_only_searches_that_mostly_agree_share_their_better_regions():
    def path(first_parents, scores):
        parents = np.append(first_parents, np.arange(len(first_parents), 20) - 1)
        return Scored(parents[:, None], np.pad(np.array(scores, float), (0, 20 - len(scores))))

    own, alike = path([20, 0, 1], [0]), path([20, 0, 0], [0, 0, 9])
    unlike = path([20] + [0] * 19, [0, 0, 9])
    assert rescued(own, [alike]).graph[2, 0] == 0
    assert rescued(own, [unlike]) is own
    far_ahead = unlike._replace(scores=unlike.scores + 5)
    assert rescued(own, [far_ahead]) is far_ahead


def test_no_seed_reverses_an_edge_of_the_light_tunnel():
    table = pd.read_csv(oracles.shared_file("light_tunnel.csv")).query("experiment == 'reference'")
    table, truth = table.iloc[:, :20], pd.read_csv(oracles.shared_file("light_tunnel_truth.csv"))
    parent, child = (table.columns.get_indexer(truth[end]) for end in ("parent", "child"))
    for seed in range(2):
        chances = dw.fit(table, "learn", seed=seed, effort=0.3).direction_probabilities
        assert chances[child, parent].max() < 0.9 and np.sum(chances[parent, child] > 0.9) >= 20
