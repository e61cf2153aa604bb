import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

import dagw_jax as dw
from dagw_jax._numerics import positive_log
from tests import oracles

PEERS = json.loads((oracles.DATA / "peer_scores.json").read_text())
RNG = np.random.default_rng(0)
PRIORS = {
    "paper": dw.Prior(),
    "diagonal": dw.Prior(RNG.uniform(0.1, 3, 7), 1.5, 4.0, 0.2),
    "full": dw.Prior(oracles.random_scale(RNG, 7), 2.0, 3.5, edge_beta=(1.0, 4.0)),
}


@pytest.mark.parametrize("case", PEERS["bcdag"]["cases"])
def test_marginal_likelihood_matches_bcdag(case):
    dag, x = dw.Dag.from_adjacency(case["adjacency"]), np.array(case["x"])
    law = dw.DagWishart(dag, np.array(case["scale"]), case["alpha"])
    expected = case["node_log_marginal_likelihood"]
    np.testing.assert_allclose(law.log_marginal_likelihood(x, per_node=True), expected, 0, 1e-9)


@pytest.mark.parametrize("case", PEERS["bge"]["cases"])
def test_marginal_likelihood_matches_bge(case):
    dag, x = dw.Dag.from_adjacency(case["adjacency"]), np.array(case["x"])
    (n, p), mu, w = x.shape, case["alpha_mu"], case["alpha_w"]
    law = dw.DagWishart(dag, mu * (w - p - 1) / (mu + 1), 2 * dag.parent_counts + w - p + 3)
    # These rows have the scatter matrix that BGe updates by.
    shrunk = x - x.mean(0) * (1 - np.sqrt(mu / (n + mu)))
    found = law.log_marginal_likelihood(shrunk, per_node=True) + np.log(mu / (n + mu)) / 2
    np.testing.assert_allclose(found, case["node_log_marginal_likelihood"], 0, 1e-9)


def test_an_unknown_mean_is_integrated_out_under_a_flat_prior():
    x, law = RNG.normal(3, 1, (6, 1)), dw.DagWishart(dw.Dag.from_edges([], 1), 2.0, 5.0)
    grid, step = np.linspace(-40, 46, 4001, retstep=True)
    given_mean = jax.vmap(lambda mean: law.log_marginal_likelihood(x - mean))(grid)
    expected = logsumexp(given_mean) + np.log(step)
    assert law.log_marginal_likelihood(x, "unknown") == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize(("n", "mean"), [(5, "zero"), (30, "unknown")])
def test_toggles_equal_differences_of_log_posteriors_in_any_labelling(name, n, mean):
    rng, prior = np.random.default_rng(1), PRIORS[name]
    x, adjacency = rng.standard_normal((n, 7)), oracles.random_adjacency(rng, 7)
    dag = dw.Dag.from_adjacency(adjacency, width=6)
    base = dw.log_posterior(x, dag, prior, mean)
    graph_prior = prior.log_graph_probability(adjacency.sum(), 21)
    assert base == pytest.approx(prior.law(dag).log_marginal_likelihood(x, mean) + graph_prior)
    expected, rank = np.full((7, 7), -np.inf), np.argsort(dag.order)
    for j, i in np.argwhere(rank[:, None] < rank):
        other = adjacency.copy()
        other[j, i] ^= True
        other = dw.Dag.from_adjacency(other, width=6)
        expected[j, i] = dw.log_posterior(x, other, prior, mean) - base
    np.testing.assert_allclose(dw.toggle_scores(x, dag, prior, mean, order=dag.order), expected)


@pytest.mark.parametrize("scale", [1.0, pytest.param(0.01, marks=pytest.mark.default_flags)])
def test_toggles_match_rescoring_on_the_papers_largest_design(scale):
    truth, prior, rng = dw.simulate(2000), dw.Prior(scale), np.random.default_rng(2)
    x, adjacency = oracles.standardised(truth.data), truth.adjacency
    toggles = np.asarray(dw.toggle_scores(x, truth.dag, prior))
    score = oracles.node_scorer(x, prior, "zero")
    assert np.isfinite(toggles[np.triu_indices(2000, 1)]).all()
    for child in [1, 1999, *rng.integers(1, 2000, 100)]:
        parents = set(np.flatnonzero(adjacency[:, child]))
        base = score(child, list(parents))
        for j in {*parents, *rng.integers(0, child, 20), child - 1}:
            expected = score(child, list(parents ^ {j})) - base
            assert toggles[j, child] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "width"), [("diagonal", 6), ("full", 3)])
def test_gradients_in_the_prior_match_finite_differences(name, width):
    rng = np.random.default_rng(3)
    x = rng.standard_normal((12, 7))
    dag = dw.Dag.from_edges(
        [(0, 2), (1, 2), (0, 4), (2, 4), (3, 4), (2, 5), (4, 6)], 7, width=width
    )

    @jax.jit
    @jax.value_and_grad
    def total(prior):
        return dw.log_posterior(x, dag, prior) + jnp.triu(dw.toggle_scores(x, dag, prior), 1).sum()

    settings, structure = jax.tree.flatten(PRIORS[name])
    settings = [np.array(setting) for setting in settings]
    slopes = jax.tree.leaves(total(structure.unflatten(settings))[1])
    for index, (setting, slope) in enumerate(zip(settings, slopes)):
        step = 1e-6 * rng.standard_normal(setting.shape)
        above, below = (
            total(structure.unflatten([*settings[:index], moved, *settings[index + 1 :]]))[0]
            for moved in (setting + step + step.T, setting - step - step.T)
        )
        expected = (float(above) - float(below)) / 4e-6
        assert np.vdot(slope, step + step.T) / 2e-6 == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_scores_map_over_graphs():
    rng = np.random.default_rng(4)
    x = rng.standard_normal((5, 7))
    dags = [dw.Dag.from_adjacency(oracles.random_adjacency(rng, 7), width=6) for _ in range(3)]

    def both(dag):
        prior = PRIORS["diagonal"]
        return dw.log_posterior(x, dag, prior), dw.toggle_scores(x, dag, prior, order=dag.order)

    mapped = jax.vmap(both)(jax.tree.map(lambda *leaves: jnp.stack(leaves), *dags))
    for found, expected in zip(mapped, zip(*map(both, dags))):
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda dag: dw.Prior(b=2), "improper"),
        (lambda dag: dw.Prior(scale=[[1, 2], [2, 1]]), "not positive definite"),
        (lambda dag: dw.Prior(scale=0), "not positive definite"),
        (lambda dag: dw.Prior(edge_probability=1), "strictly"),
        (lambda dag: dw.DagWishart(dag, 1.0, 3.0), "improper.*node 0"),
        (lambda dag: dw.log_posterior(np.eye(2), dag, dw.Prior(c=0)), "improper.*1 parents"),
        (lambda dag: dw.toggle_scores(np.eye(2), dag, dw.Prior()), "1 -> 0 goes against"),
    ],
)
def test_bad_settings_name_their_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build(dw.Dag.from_edges([(1, 0)], 2))


def test_cutting_float64_warns_with_the_fix():
    with jax.enable_x64(False), pytest.warns(UserWarning, match="jax_enable_x64"):
        value = dw.log_posterior(np.eye(2), dw.Dag.from_edges([], 2), dw.Prior())
    assert value.dtype == np.float32


@pytest.mark.default_flags
def test_the_vectorised_logarithm_is_accurate_to_rounding():
    x = np.concatenate([np.exp(RNG.uniform(-700, 700, 9999)), RNG.uniform(0.5, 2, 9999)])
    np.testing.assert_allclose(jax.jit(positive_log)(x), np.log(x), rtol=1e-15)


def test_the_logarithm_has_a_second_derivative_also_inside_a_loop():
    def squares(x):
        return jax.numpy.mean(positive_log(x * np.ones(100)) ** 2)

    def squared(x):
        return jax.lax.fori_loop(0, 2, lambda _, total: total + squares(x), 0.0)

    assert jax.hessian(squared)(5.0) == pytest.approx(4 * (1 - np.log(5)) / 25, rel=1e-12)
