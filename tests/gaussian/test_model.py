import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import dagw_jax as dw
from tests import oracles


def random_model(seed, p=6, width=5):
    rng = np.random.default_rng(seed)
    while dw.graphs.is_perfect(
        dag := dw.Dag.from_adjacency(oracles.random_adjacency(rng, p), width=width)
    ):
        pass
    coefficients, variances = rng.uniform(-1, 1, (p, p)) * dag.adjacency(), rng.uniform(0.5, 2, p)
    lower = np.eye(p) - np.asarray(coefficients)
    model = dw.GaussianDag.from_cholesky(dag, variances, lower)
    return model, lower, np.linalg.inv(lower / variances @ lower.T)


@pytest.mark.parametrize(
    ("seed", "p", "width"),
    [pytest.param(0, 6, 5, marks=pytest.mark.default_flags), (1, 6, 5), (2, 24, 23)],
)
def test_conversions_and_completions_agree_with_dense_algebra(seed, p, width):
    model, lower, sigma = random_model(seed, p, width)
    dag, omega = model.dag, np.linalg.inv(sigma)
    np.testing.assert_allclose(model.covariance(), sigma, atol=1e-8)
    np.testing.assert_allclose(model.precision(), omega, atol=1e-8)
    np.testing.assert_allclose(model.total_effects(), np.linalg.inv(lower), atol=1e-9)
    for other in (
        dw.GaussianDag.from_covariance(dag, sigma),
        dw.GaussianDag.from_precision(dag, omega),
    ):
        np.testing.assert_allclose(other.cholesky()[1], lower, atol=1e-8)
        np.testing.assert_allclose(other.variances, model.variances)
    free = np.asarray(dw.project(dag, np.ones((p, p)))) > 0
    assert free.sum() == p + 2 * len(dag.edges())
    for complete, matrix in (dw.complete_covariance, sigma), (dw.complete_precision, omega):
        np.testing.assert_allclose(complete(dag, np.where(free, matrix, np.nan)), matrix, atol=1e-7)


@pytest.mark.parametrize(("kind", "node"), [("covariance", 0), ("precision", 2)])
def test_a_missing_completion_names_its_node(kind, node):
    dag = dw.Dag.from_edges([(2, 0), (1, 0)], 3)
    matrix = np.array([[1, 0.6, 1.1], [0.6, 1, 0], [1.1, 0, 1]])
    with pytest.raises(ValueError, match=f"node {node}"):
        getattr(dw, f"complete_{kind}")(dag, matrix)
    status = jax.jit(dw.completion_status, static_argnums=2)
    assert (status(dag, matrix, kind), status(dag, np.eye(3), kind)) == (node, -1)


def test_likelihood_draws_and_conditioning_match_the_normal_law():
    model, _, sigma = random_model(3)
    x = np.asarray(model.sample(jax.random.key(0), 20_000))
    oracles.assert_mean_within_error(x[:, :, None] * x[:, None, :], sigma)
    expected = stats.multivariate_normal(cov=sigma).logpdf(x[:5])
    np.testing.assert_allclose(model.log_likelihood(x[:5]), expected)
    seen, rest = [4, 1], [0, 2, 3, 5]
    gain = sigma[np.ix_(rest, seen)] @ np.linalg.inv(sigma[np.ix_(seen, seen)])
    mean, covariance = model.conditional(seen, x[:3, seen])
    np.testing.assert_allclose(mean, x[:3, seen] @ gain.T, atol=1e-12)
    expected = sigma[np.ix_(rest, rest)] - gain @ sigma[np.ix_(seen, rest)]
    np.testing.assert_allclose(covariance, expected, atol=1e-12)


def test_the_mle_is_least_squares_and_needs_enough_rows():
    dag, x = dw.Dag.from_edges([(1, 0), (2, 0)], 3), np.random.default_rng(0).normal(size=(9, 3))
    coefficients, squares = np.linalg.lstsq(x[:, 1:], x[:, 0])[:2]
    model = dw.GaussianDag.maximum_likelihood(dag, x)
    np.testing.assert_allclose(
        [*model.weights[0], model.variances[0]], [*coefficients, *squares / 9]
    )
    with pytest.raises(ValueError, match="too few for node 0; it takes 4"):
        dw.GaussianDag.maximum_likelihood(dag, x[:3], mean="unknown")


@pytest.mark.parametrize("seed", range(3))
def test_closed_form_jacobians_equal_autodiff(seed):
    model, lower, _ = random_model(seed)
    edges = tuple(np.array(model.dag.edges()).T)
    free = tuple(np.concatenate([np.arange(6), ends]) for ends in edges)

    def precision(theta):
        factor = jnp.eye(6).at[edges].set(theta[6:])
        return factor / theta[:6] @ factor.T

    maps = {
        "precision": lambda theta: precision(theta)[free],
        "covariance": lambda theta: jnp.linalg.inv(precision(theta))[free],
        "hausdorff": lambda theta: precision(theta)[np.tril_indices(6)],
    }
    theta, volumes = np.concatenate([model.variances, lower[edges]]), {"cholesky": 0}
    for name, function in maps.items():
        jacobian = np.asarray(jax.jit(jax.jacfwd(function))(theta))
        volumes[name] = np.linalg.slogdet(jacobian.T @ jacobian)[1] / 2
    for source in volumes:
        for target in volumes:
            expected = volumes[target] - volumes[source]
            assert model.log_jacobian(source, target) == pytest.approx(expected, abs=1e-8)


def test_losses_follow_their_definitions():
    rng = np.random.default_rng(0)
    a, b = oracles.random_scale(rng, 3), oracles.random_scale(rng, 3)
    ratios = np.linalg.eigvals(a @ np.linalg.inv(b)).real
    assert dw.stein_loss(a, b) == pytest.approx(np.sum(ratios - np.log(ratios) - 1))
    expected = np.sum(np.diag(a - b) ** 2) + (a - b)[2, 0] ** 2
    assert dw.edge_squared_loss(dw.Dag.from_edges([(2, 0)], 3), a, b) == pytest.approx(expected)
