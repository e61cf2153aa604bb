"""Sums and samples over all DAGs, against a list of them and against each other."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.sampling.orders import chain, exchanging
from dagw_jax.search.completion import Completion, Drawn
from dagw_jax.search.constraints import Constraints
from dagw_jax.search.orders import concluding, matrices, moving
from dagw_jax.search.orders.sums import DagSums
from dagw_jax.search.outcome import Mixture
from dagw_jax.search.problem import Problem, Scatter
from tests import all_dags, oracles
from tests.design import studies

PRIOR = dw.Prior(0.7, 2.0, 3.5, 0.3)
RNG = np.random.default_rng(0)
X = oracles.correlated_data(RNG, 25, 5)[:, [3, 0, 4, 2, 1]]
KNOWLEDGE = dict(
    required=[(2, 1)], forbidden=[(4, 3)], tiers=[[0], [1, 2, 3, 4]], edge_priors=[(3, 1, 0.9)]
)
CASES = {
    "plain": (X, PRIOR, {}),
    "long": (oracles.correlated_data(RNG, 5000, 5), PRIOR, {}),
    "knowledge": (X, PRIOR, KNOWLEDGE | {"max_parents": 2}),
    "matrices": (
        X,
        dw.Prior(oracles.random_scale(RNG, 5), 2.0, 4.0, oracles.random_chances(RNG, 5)),
        {},
    ),
    "beta": (X, dw.Prior(np.linspace(0.3, 2, 5), 2.0, 3.5, edge_beta=(0.5, 3)), {}),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps? in its steps|rows a subject)")


def test_the_list_has_as_many_dags_as_robinson_counted():
    assert [len(all_dags.every_dag(size)) for size in (2, 3, 4, 5)] == [3, 25, 543, 29281]
    without_loops = np.arange(2**10) >> np.arange(10)[:, None] & 1 == 0
    total = DagSums(np.where(without_loops, 0.0, -np.inf)).log_total
    assert total == pytest.approx(np.log(4175098976430598143.0), abs=1e-11)  # OEIS A003024


@pytest.mark.parametrize("name", CASES)
def test_the_exact_method_matches_the_list(name):
    x, prior, knowledge = CASES[name]
    weights, expected = all_dags.posterior(x, prior, **knowledge)
    fit = dw.fit(x, "learn", "exact", prior, **knowledge)
    np.testing.assert_allclose(fit.direction_probabilities, expected, atol=1e-9)
    np.testing.assert_allclose(fit.edge_probabilities, expected + expected.T, atol=1e-9)
    is_selected = np.all(all_dags.every_dag(5) == fit.adjacency, axis=(1, 2))
    assert weights[is_selected] == pytest.approx(weights.max())


@pytest.mark.parametrize("name", CASES)
def test_exact_draws_are_whole_dags_with_the_right_frequencies(name):
    x, prior, knowledge = CASES[name]
    weights, _ = all_dags.posterior(x, prior, **knowledge)
    codes = 2 ** np.arange(25)
    listed = all_dags.every_dag(5).reshape(-1, 25) @ codes
    drawn = all_dags.drawn_adjacency(dw.fit(x, "learn", prior=prior, **knowledge))
    drawn = drawn.reshape(-1, 25) @ codes
    assert np.isin(drawn, listed[weights > 1e-12]).all()
    likeliest = np.argsort(-weights)[:200]
    oracles.assert_frequencies_match(drawn[:, None] == listed[likeliest], weights[likeliest])


@pytest.mark.parametrize("name", CASES)
def test_the_sampler_matches_the_list(name, never_enumerate):
    x, prior, knowledge = CASES[name]
    effort = 1.6 if name in ("plain", "long") else 0.8  # a small bias would show in those two
    fit = dw.fit(x, "learn", prior=prior, effort=effort, **knowledge)
    assert fit.diagnostics.steps.all() and not fit.diagnostics.unmixed
    all_dags.assert_directions_match(fit, all_dags.posterior(x, prior, **knowledge)[1])


@pytest.mark.optimised
def test_reordering_alone_keeps_the_posterior(monkeypatch):
    """Exchanges and new roots would wash out much of its bias."""
    monkeypatch.setattr(exchanging, "step", lambda posterior, members, parents, *_: parents)
    guide = np.full((32, 16), 31, np.int32)

    @jax.jit
    def graphs(posterior):
        def advance(state, key):
            exact = jax.tree.map(jnp.asarray, moving.EXACT)
            state = chain.step(posterior, state, key, jnp.int32(0), jnp.asarray(guide), exact)
            return state, state.graph[:5]

        return jax.lax.scan(advance, chain.init(guide), jax.random.split(jax.random.key(0), 6400))[
            1
        ]

    for x in X, CASES["long"][0]:
        target = moving.DagTarget(
            problem_of(oracles.standardised(x), 4), np.zeros(5, int), PRIOR, 0.3
        )
        parents = np.asarray(graphs(target.posterior(16)))
        drawn = np.any(parents[:, None] == np.arange(5)[:, None, None], axis=3)
        all_dags.assert_draws_match(drawn, all_dags.posterior(x, PRIOR)[1])


def test_the_sampler_matches_the_exact_method_on_twelve_variables(never_enumerate):
    x = dw.simulate(12, 60, edge_probability=0.3, signed=True, weights=(0.3, 1), seed=1).data
    exact, sampled = dw.fit(x, "learn", "exact"), dw.fit(x, "learn", effort=2)
    assert sampled.prior == exact.prior
    all_dags.assert_directions_match(sampled, exact.direction_probabilities)
    gaps = abs(sampled.edge_probabilities - exact.edge_probabilities)
    np.testing.assert_array_less(gaps, 5 * sampled.edge_errors + 0.01)
    assert sampled.edge_errors.max() <= sampled.diagnostics.error.max() < 0.05


def chain_of(size, rows=3000):
    """Its sample covariance is that of a Markov chain exactly."""
    covariance = 0.8 ** abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return dict(data=covariance, n=rows, order="learn", prior=dw.Prior(1, 2, 3, 1e-9))


def chain_directions(size):
    """Each variable is the root in one of its DAGs."""
    forward = np.arange(1, size) / size
    return np.diag(forward, 1) + np.diag(1 - forward, -1)


def test_equivalent_dags_are_equally_likely_among_sixteen_variables():
    """A chain's 16 DAGs differ in their root. One suits 6435 orders, and another just one."""
    fit = dw.fit(**chain_of(16), method="exact", max_parents=2)
    np.testing.assert_allclose(fit.direction_probabilities, chain_directions(16), atol=1e-6)


def test_and_in_the_sampler_where_no_direction_of_a_chain_counts_as_oriented():
    fit = dw.fit(**chain_of(30), effort=0.5)
    all_dags.assert_directions_match(fit, chain_directions(30))
    assert len(fit.edges) == 29 and not any(edge.oriented for edge in fit.edges)


def test_the_best_graph_under_a_beta_prior_is_found_whatever_its_size():
    prior = dw.Prior(0.7, 2.0, 3.5, edge_beta=(1, 1))
    for seed in range(60):
        x = oracles.correlated_data(np.random.default_rng(seed), 30, 3)
        weights, _ = all_dags.posterior(x, prior)
        found = np.all(all_dags.every_dag(3) == dw.fit(x, "learn", "map", prior).adjacency, (1, 2))
        assert weights[found] == pytest.approx(weights.max())


def test_beyond_its_limit_the_exact_method_keeps_one_order_and_says_so():
    with pytest.warns(UserWarning, match="up to 16 variables a tier.*as certain"):
        fit = dw.fit(**chain_of(17), method="exact", max_parents=2, effort=0.1)
    assert "conditional on it" in repr(fit) and "orders" not in fit.settings
    np.testing.assert_allclose(fit.edge_probabilities, fit.adjacency, atol=1e-6)
    np.testing.assert_allclose(fit.direction_probabilities, fit.cpdag / 2, atol=1e-6)
    in_tiers = dw.fit(**chain_of(17), method="exact", max_parents=2, tiers=[..., range(9, 17)])
    assert in_tiers.settings["orders"] == "averaged"


@pytest.mark.parametrize("way", ["exact", "layers", "subtracted rows"])
def test_lags_interventions_and_covariates_hold(way, monkeypatch, request):
    if way != "exact":
        request.getfixturevalue("never_enumerate")
    if way == "subtracted rows":
        monkeypatch.setattr(matrices, "_LAYER_CELLS", 0)
    frame, part = studies.study(weight=0.3), studies.PARTS["all"]
    oracle = studies.Oracle(studies.table_for(frame, part), part)
    scorers = [oracle.scorer(node, PRIOR) for node in range(3)]
    _, expected = all_dags.weigh(lambda node, parents: scorers[node](parents), 3, past=3)
    fit = studies.fit(frame, part, order="learn", prior=PRIOR, effort=0.8)
    all_dags.assert_directions_match(fit, expected)
    if way == "exact":
        np.testing.assert_allclose(fit.direction_probabilities, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["average", "exact"])
def test_a_missing_cell_is_integrated_out(method):
    """Against the posteriors of all its values on a grid, each by its evidence."""
    x = oracles.standardised(X[:12, :3])
    gappy = np.where(np.eye(12, 3, -4) * [1, 0, 0], np.nan, x)
    fit = dw.fit(gappy, "learn", method, PRIOR, adjust=dw.Adjust(missing=True), effort=0.7)
    graphs, masses = all_dags.every_dag(3), 0
    for value in np.linspace(-8, 8, 81):
        filled = np.nan_to_num(gappy, nan=value) / fit.spread
        score = functools.cache(oracles.node_scorer(filled, PRIOR))
        likelihoods = [
            sum(score(node, tuple(np.flatnonzero(graph[:, node]))) for node in range(3))
            for graph in graphs
        ]
        masses += np.exp(likelihoods) * (0.3 / 0.7) ** graphs.sum(axis=(1, 2))
    expected = np.tensordot(masses / masses.sum(), graphs, 1)
    if method == "average":
        all_dags.assert_directions_match(fit, expected)
    else:
        error = float(fit.stop_reason.partition("up to ")[2][:4]) + 0.005
        np.testing.assert_allclose(fit.direction_probabilities, expected, atol=4 * error)


def test_drawn_cells_stay_in_their_places_when_the_nodes_are_numbered_along_the_order():
    unknown, labels = np.random.default_rng(0).random(X.shape) < 0.3, np.array([2, 4, 0, 1, 3])
    completion = Completion(X, unknown, np.zeros((len(X), 0)))
    draw = completion.summary._replace(drawn=Drawn(X[unknown], completion.scores))
    found, expected = completion.renamed_draw(draw, labels), completion.renamed(labels)
    np.testing.assert_array_equal(found.drawn.cells, expected.table[expected.unknown])
    np.testing.assert_allclose(found.center, expected.summary.center, atol=1e-12)
    np.testing.assert_allclose(found.rows.T @ found.rows, np.cov(expected.table.T) * (len(X) - 1))


def test_chains_that_end_in_different_orders_give_a_warning(tmp_path, monkeypatch, never_enumerate):
    monkeypatch.setattr(
        "dagw_jax.search.orders.chains.moved", lambda legs, *_: [g for _, g, _ in legs]
    )
    triangle = dict(data=np.eye(3) + 1, n=3000, prior=PRIOR)  # whose six DAGs are equivalent
    with pytest.warns(UserWarning, match="not mixed.*different orders") as caught:
        fit = dw.fit(order="learn", effort=0.1, **triangle)
    assert fit.diagnostics.unmixed and fit.warnings == (str(caught[0].message),)
    assert fit.edge_errors.max() == 0  # they agree on every adjacency
    dw.write_report(fit, tmp_path / "report.html")
    for text in fit.warnings[0], (tmp_path / "report.html").read_text("utf-8"):
        assert "--effort 0.5" in text and "--effort 5" not in text and "--tolerance" not in text


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_a_tolerance_runs_on_until_it_is_met(never_enumerate):
    short, long = (
        dw.fit(X, "learn", effort=0.02, tolerance=tolerance) for tolerance in (0.5, 0.04)
    )
    assert long.diagnostics.error.max() <= 0.04 < short.diagnostics.error.max()
    assert long.diagnostics.steps[0] > short.diagnostics.steps[0]


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_a_checkpoint_replays_the_chains(tmp_path, monkeypatch, never_enumerate):
    first = dw.fit(X, "learn", effort=0.02, checkpoint=tmp_path)
    monkeypatch.setattr(moving, "run_jobs", None)
    assert dw.fit(X, "learn", effort=0.02, checkpoint=tmp_path).edges == first.edges


def problem_of(x, max_parents):
    return Problem(Scatter(x, len(x), len(x) - 1), Constraints.only_limit(x.shape[1], max_parents))


def test_likely_edges_that_form_a_cycle_still_give_a_dag():
    """Each edge of the cycle 0 -> 1 -> 2 -> 0 is likely. Only the least sure may turn round."""
    child, parents = np.repeat([0, 1, 2], 2), np.array([[2], [3], [0], [3], [1], [3]])
    mixture = Mixture(child, parents, np.array([0.6, 0.4, 0.7, 0.3, 0.65, 0.35]))
    problem = problem_of(X[:, :3], 2)
    assert concluding.median_graph(problem, mixture).tolist() == [[3], [0], [1]]
    parents[-1] = 0
    assert concluding.median_graph(problem, mixture).tolist() == [[3, 3], [0, 3], [0, 1]]


@pytest.mark.slow
def test_the_kernel_for_accelerators_lowers_for_a_gpu_and_moves_as_the_cpus_does():
    problem = problem_of(oracles.standardised(X), 4)
    target = moving.DagTarget(problem, np.zeros(5, int), PRIOR, 0.3)
    leg = moving.Leg(target, problem.padding.empty_graph())
    seeds = np.arange(4, dtype=np.uint32).reshape(2, 2)
    each = [moving.stretch_of(leg, 5, moving.EXACT, seed, 16) for seed in seeds]
    both = target.posterior(16), jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    kernel = jax.jit(moving.side_by_side)
    assert "callback" not in kernel.trace(*both).lower(lowering_platforms=("cuda",)).as_text()
    alone = [jax.jit(chain.run)(both[0], stretch).graph for stretch in each]
    np.testing.assert_array_equal(kernel(*both).graph, alone)
    assert not np.array_equal(*alone)
