import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import dagw_jax as dw
from tests import oracles
from tests.oracles import assert_mean_within_error

RNG = np.random.default_rng(0)
DAG = dw.Dag.from_edges([(3, 0), (1, 0), (4, 3), (4, 1), (0, 2), (4, 2)], 6, width=3)
SCALE, KEY = oracles.random_scale(RNG, 6), jax.random.key(0)
LAW = dw.DagWishart(DAG, SCALE, DAG.parent_counts + RNG.uniform(14, 18, 6))


@pytest.fixture(scope="module")
def draws():
    return LAW.sample(KEY, 40_000)


def one_draw(law):
    return jax.tree.map(lambda leaf: leaf[0], law.sample(KEY, 1))


def kernel(law, model):
    return -np.vdot(model.precision(), law.scale) / 2 - law.log_normalizer()


def test_complete_dags_give_the_wishart_and_inverse_wishart():
    dag = dw.Dag.from_adjacency(oracles.random_adjacency(np.random.default_rng(1), 6, 1.0))
    law = dw.DagWishart.compatible(dag, SCALE, 11.5)
    wishart, inverse = stats.wishart(11.5, np.linalg.inv(SCALE)), stats.invwishart(11.5, SCALE)
    model = one_draw(law)
    assert law.log_prob(model, "covariance") == pytest.approx(inverse.logpdf(model.covariance()))
    for coordinates in ("precision", "hausdorff"):
        assert law.log_prob(model, coordinates) == pytest.approx(wishart.logpdf(model.precision()))
    np.testing.assert_allclose(law.mean_covariance(), inverse.mean())
    np.testing.assert_allclose(law.mean_precision(), wishart.mean())


def test_a_perfect_dag_gives_the_hyper_inverse_wishart():
    dag = dw.Dag.from_edges([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)], 4)
    law, delta = dw.DagWishart.compatible(dag, SCALE[:4, :4], 8.0), 5
    model = one_draw(law)

    def block(*nodes):
        cells = np.ix_(nodes, nodes)
        return stats.invwishart(delta + len(nodes) - 1, SCALE[cells]).logpdf(
            model.covariance()[cells]
        )

    expected = block(0, 1, 2) + block(1, 2, 3) - block(1, 2)
    assert law.log_prob(model, "covariance") == pytest.approx(expected)
    assert law.identifiable().log_prob(model) == pytest.approx(law.log_prob(model))


@pytest.mark.parametrize("kind", [1, 2])
def test_homogeneous_dags_give_the_covariance_graph_density(kind):
    graph = np.array([[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0]])
    dag = dw.graphs.homogeneous_orientation(graph, kind)
    law = dw.DagWishart(dag, SCALE[:4, :4], np.array([6.0, 7, 8, 9]))
    model = one_draw(law)
    powers = (law.alpha / 2 + dag.adjacency().sum(axis=1)) @ np.log(model.variances)
    assert law.log_prob(model, "covariance") == pytest.approx(kernel(law, model) - powers)
    assert (model.covariance()[1, 3] == 0) == (kind == 2)


def test_the_papers_four_cycle():
    dag = dw.Dag.from_edges([(1, 0), (2, 0), (3, 1), (3, 2)], 4)
    law = dw.DagWishart(dag, SCALE[:4, :4], np.array([6.0, 7, 8, 9]))
    model = one_draw(law)
    omega = dw.complete_precision(dag, dw.project(dag, model.precision()))
    assert omega[2, 1] == pytest.approx(omega[1, 0] * omega[2, 0] / omega[0, 0])
    assert omega[3, 0] == 0
    powers = (np.array([4, 3, 3, 2]) - law.alpha / 2) @ np.log(model.variances)
    assert law.log_prob(model, "precision") == pytest.approx(kernel(law, model) + powers)


def test_the_papers_two_collider_examples():
    law = dw.DagWishart(
        dw.Dag.from_edges([(1, 0), (2, 0)], 3), SCALE[:3, :3], np.array([6.0, 7, 8])
    )
    model = one_draw(law)
    logs, sigma = np.log(model.variances), model.covariance()
    base = kernel(law, model) - law.alpha / 2 @ logs
    assert sigma[1, 2] == 0
    expected = base - np.log(sigma[1, 1] * sigma[2, 2])
    assert law.log_prob(model, "covariance") == pytest.approx(expected)
    expected = base + logs @ np.array([4, 2, 2]) - np.log1p(model.weights[0] ** 2).sum() / 2
    assert law.log_prob(model, "hausdorff") == pytest.approx(expected)


def test_marginal_laws_match_scipy():
    model, inverse = one_draw(LAW), np.linalg.inv(SCALE[np.ix_([1, 3], [1, 3])])
    centre = inverse @ SCALE[[1, 3], 0]
    residual, freedom = SCALE[0, 0] - centre @ SCALE[[1, 3], 0], float(LAW.alpha[0]) - 4
    variance = stats.invgamma(freedom / 2, scale=residual / 2).logpdf(model.variances[0])
    column = stats.multivariate_t(centre, residual / freedom * inverse, freedom)
    assert LAW.log_prob_variances(model)[0] == pytest.approx(variance)
    assert LAW.log_prob_columns(model)[0] == pytest.approx(column.logpdf(model.weights[0, :2]))
    assert LAW.log_prob_columns(model)[5] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("shape", [0.3, 1.0, 40.0])
def test_variance_draws_follow_the_inverse_gamma_law(shape):
    law = dw.DagWishart(dw.Dag.from_edges([], 1), 2.0, 2 * shape + 2)
    assert (
        stats.kstest(
            np.asarray(law.sample(KEY, 20_000).variances[:, 0]), stats.invgamma(shape).cdf
        )[1]
        > 1e-3
    )


@pytest.mark.default_flags
def test_moments_match_monte_carlo(draws):
    assert_mean_within_error(draws.covariance(), LAW.mean_covariance())
    assert_mean_within_error(draws.precision(), LAW.mean_precision())
    assert_mean_within_error(draws.variances, LAW.mean_variances())
    assert_mean_within_error(draws.cholesky()[1], LAW.mean_columns())
    gaps = np.subtract(draws.weights, LAW.mode().weights)
    assert_mean_within_error(gaps[..., None] * gaps[..., None, :], LAW.column_covariances())


def test_transforms_match_monte_carlo(draws):
    argument, z = SCALE[::-1, ::-1] / 300, RNG.normal(size=(6, 6)) / 3 * DAG.adjacency()
    precision, free = np.asarray(draws.precision()), np.tril(dw.project(DAG, argument))
    for exponent, value in [
        (np.sum(argument * precision, (1, 2)), LAW.log_laplace_precision(argument)),
        (np.sum(free * precision, (1, 2)), LAW.log_laplace_edges(argument)),
        (
            2 * draws.variances.sum(1) + np.sum(z * draws.cholesky()[1], (1, 2)),
            LAW.log_laplace_cholesky(2.0, z),
        ),
    ]:
        assert_mean_within_error(np.exp(-exponent), np.exp(value))
    assert LAW.log_laplace_precision(-SCALE) == np.inf


@pytest.mark.parametrize(
    "order", [0.05, 0.5, 7.0, pytest.param(40.0, marks=pytest.mark.default_flags)]
)
def test_the_cholesky_transform_has_its_bessel_form_and_its_boundary(order):
    law = dw.DagWishart(dw.Dag.from_edges([], 1), 2.0, 2 * order + 2)
    for q in (1e-9, 0.3, 1e5):
        bessel = np.log(2 * special.kve(order, 2 * q**0.5)) - 2 * q**0.5
        expected = bessel + order / 2 * np.log(q) - special.gammaln(order)
        assert law.log_laplace_cholesky(q, [[0.0]]) == pytest.approx(expected, abs=1e-10)
    law = dw.DagWishart(dw.Dag.from_edges([(0, 1)], 2), [[2.0, 1], [1, 3]], 2 * order + 3)
    z = np.array([[0, 3.0], [0, 0]])
    assert law.log_laplace_cholesky([0, 9 / 4], z) == pytest.approx(3 / 2)
    assert law.log_laplace_cholesky([0, 2.2], z) == np.inf


def test_estimators_have_their_defining_properties():
    slopes = jax.grad(lambda w, v: LAW.log_prob(dw.GaussianDag(DAG, w, v)), (0, 1))
    for slope in slopes(LAW.mode().weights, LAW.mode().variances):
        np.testing.assert_allclose(slope, 0, atol=1e-9)
    completed, mean = LAW.completed_precision_model().precision(), LAW.mean_precision()
    np.testing.assert_allclose(dw.project(DAG, completed - mean), 0, atol=1e-10)
    assert abs(completed[1, 3] - mean[1, 3]) > 1e-3
    np.testing.assert_allclose(LAW.stein_covariance() @ mean, np.eye(6), atol=1e-10)
    np.testing.assert_allclose(LAW.stein_precision() @ LAW.mean_covariance(), np.eye(6), atol=1e-10)


def test_the_mean_precision_is_the_gradient_of_the_exponential_familys_normaliser():
    slope = jax.grad(lambda u: dw.DagWishart(DAG, (u + u.T) / 2, LAW.alpha).log_normalizer())(SCALE)
    np.testing.assert_allclose(-2 * slope, LAW.mean_precision(), atol=1e-10)
    moral = dw.graphs.moral_graph(DAG) | np.eye(6, dtype=bool)
    np.testing.assert_allclose(LAW.natural_parameter(), -SCALE * moral / 2)


@pytest.mark.parametrize(
    "quantity",
    [
        lambda law: law.mean_covariance() + law.mean_precision(),
        lambda law: law.column_covariances() + law.mean_columns()[:3, :3],
        lambda law: law.log_prob(law.mode(), "covariance") + law.log_prob(law.mode(), "hausdorff"),
        lambda law: law.log_laplace_cholesky(3.0, SCALE / 9) + law.log_laplace_edges(SCALE / 9),
        lambda law: dw.complete_covariance(DAG, law.mean_covariance()),
        lambda law: law.completed_precision_model().log_likelihood(SCALE),
    ],
)
def test_gradients_match_finite_differences_with_padding_and_roots(quantity):
    def along(t):
        law = dw.DagWishart(DAG, SCALE + t * SCALE[::-1, ::-1], LAW.alpha + t * jnp.arange(6))
        return jnp.sum(quantity(law))

    values, slopes = zip(*map(jax.jit(jax.value_and_grad(along)), (-1e-6, 0.0, 1e-6)))
    assert slopes[1] == pytest.approx(float(values[2] - values[0]) / 2e-6, rel=1e-5)


def test_draws_carry_unbiased_gradients():
    def law(t):
        return dw.DagWishart(DAG, SCALE + t[0] * np.eye(6), LAW.alpha + t[1])

    slopes = jax.jit(jax.jacfwd(lambda t: law(t).sample(KEY, 20_000).covariance()))(jnp.zeros(2))
    assert_mean_within_error(slopes, jax.jacfwd(lambda t: law(t).mean_covariance())(jnp.zeros(2)))


@pytest.mark.slow
def test_mapping_over_keys_equals_a_loop_on_a_graph_of_several_batches():
    law = dw.Prior(b=9).law(dw.simulate(70, edge_probability=0.1).dag)
    keys = jax.random.split(KEY)
    weights = jax.vmap(lambda key: law.sample(key, 4000).weights)(keys)
    np.testing.assert_allclose(weights[1], law.sample(keys[1], 4000).weights)
    expected = np.diagonal(law.column_covariances(), axis1=1, axis2=2)
    assert_mean_within_error(weights[0] ** 2, expected, sigmas=5.5)


def test_a_moment_that_does_not_exist_says_so():
    law = dw.Prior().law(DAG)
    for moment in law.mean_covariance, law.mean_variances, law.mean_columns, law.column_covariances:
        with pytest.raises(ValueError, match="does not exist.*node 0"):
            moment()
    statuses = jax.jit(lambda x: [x.is_proper(), x.has_mean_columns(), x.has_mean_covariance()])
    assert statuses(law) == [True, False, False] and all(statuses(LAW))


@pytest.mark.parametrize(
    "quantity",
    [
        lambda law: law.log_normalizer() + law.log_marginal_likelihood(SCALE[[0, 0, 1]]),
        lambda law: law.log_prob(one_draw(LAW)) + law.mean_covariance()[0, 2],
        lambda law: law.sample(KEY, 2).weights.sum() + law.identifiable().scale[0, 4],
    ],
)
def test_the_gradient_in_a_full_scale_is_symmetric_so_that_a_step_is_a_law(quantity):
    slope = eqx.filter_jit(eqx.filter_grad(quantity))(LAW).scale
    np.testing.assert_allclose(slope, slope.T, atol=1e-12)
    step = 1e-6 * slope / np.linalg.norm(slope)
    above, below = (quantity(dw.DagWishart(DAG, SCALE + s, LAW.alpha)) for s in (step, -step))
    assert (above - below) / 2e-6 == pytest.approx(np.linalg.norm(slope), rel=1e-5)


@pytest.mark.parametrize("variance", [-1.0, 0.0])
def test_a_variance_that_is_not_positive_has_density_zero(variance):
    model = LAW.mode()

    def with_variance(value):
        return dw.GaussianDag(DAG, model.weights, model.variances.at[3].set(value))

    for coordinates in "cholesky", "precision", "covariance":
        assert LAW.log_prob(with_variance(variance), coordinates) == -np.inf
    expected = LAW.log_prob_variances(model).at[3].set(-np.inf)
    np.testing.assert_array_equal(LAW.log_prob_variances(with_variance(variance)), expected)
    assert jax.grad(lambda value: LAW.log_prob(with_variance(value)))(variance) == 0
    with pytest.raises(ValueError, match="variance of node 3 must be positive"):
        with_variance(variance).log_likelihood(SCALE)


def test_a_law_that_an_optimiser_stepped_out_of_bounds_is_refused():
    for field, value, message in (
        ("scale", -SCALE, "positive definite"),
        ("alpha", 0 * LAW.alpha, "improper"),
    ):
        stepped = eqx.tree_at(lambda law, field=field: getattr(law, field), LAW, value)
        assert not stepped.is_proper()
        with pytest.raises(ValueError, match=message):
            stepped.sample(KEY, 2)


def test_a_matrix_of_weights_is_not_taken_for_weights_by_slot():
    with pytest.raises(ValueError, match="from_coefficients"):
        dw.GaussianDag(DAG, SCALE, np.ones(6))
