"""Values and derivatives where columns are dependent, or nearly so."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import gammaln

import dagw_jax as dw
from tests import oracles

DAG = dw.Dag.from_edges([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)], 4)
SCALE = oracles.random_scale(np.random.default_rng(0), 4)
DIAGONAL = np.array([0.5, 1, 2, 1])
SCORES = {
    "log_posterior": lambda x, prior: dw.log_posterior(x, DAG, prior, "unknown"),
    "toggle_scores": lambda x, prior: jnp.triu(dw.toggle_scores(x, DAG, prior), 1).sum(),
    "marginal likelihood": lambda x, prior: prior.law(DAG).log_marginal_likelihood(x),
}


def degenerate_tables(rng, n):
    x = rng.standard_normal((n, 4))
    return [
        x[:, [0, 0, 2, 3]],
        x * [1, 0, 1, 1],
        np.c_[x[:, :3], x[:, 1] - x[:, 2]],
        np.tile(x[:1], (n, 1)),
        0 * x,
    ]


@pytest.mark.parametrize(
    ("name", "scale", "n"),
    [
        ("log_posterior", DIAGONAL, 40),  # so many rows that they are compressed first
        ("log_posterior", SCALE, 9),
        ("toggle_scores", DIAGONAL, 9),
        ("toggle_scores", SCALE, 9),
        ("marginal likelihood", SCALE, 40),
    ],
)
def test_two_derivatives_in_the_data_and_the_scale_match_finite_differences(name, scale, n):
    rng = np.random.default_rng(1)
    direction, step = rng.standard_normal((n, 4)), 1e-6
    scale_direction = scale[::-1, ::-1] if scale.ndim == 2 else scale[::-1]

    def along(t, x):
        return SCORES[name](x + t * direction, dw.Prior(scale + t * scale_direction, 1.5, 4.0))

    @jax.jit
    def derivatives(t, x):
        (value, slope), (_, curvature) = jax.jvp(
            lambda t: jax.value_and_grad(along)(t, x), (t,), (1.0,)
        )
        return jnp.array([value, slope, curvature])

    for x in degenerate_tables(rng, n):
        below, here, above = (derivatives(t, x) for t in (-step, 0.0, step))
        np.testing.assert_allclose(here[1:], (above - below)[:2] / (2 * step), 1e-5, 1e-6)


def value_by_householder(x, dag, b=3.0):
    """The paper's prior, with each family's determinants from a QR of the rows in float64."""
    total, (n, p), shape = 0.0, x.shape, b / 2 - 1
    for child, row in enumerate(np.asarray(dag.parents)):
        family = [*row[row < p], child]
        stacked = np.vstack([x[:, family], np.eye(len(family))])
        logs = np.log(np.abs(np.diagonal(np.linalg.qr(stacked, mode="r"))))
        total += gammaln(shape + n / 2) - gammaln(shape) - n / 2 * np.log(np.pi)
        total -= logs[:-1].sum() + (2 * shape + n) * logs[-1]
    return total


@pytest.mark.parametrize(
    ("p", "parents", "weights", "dtype"),
    [
        pytest.param(30, 6, (0.5, 1), np.float32, marks=pytest.mark.default_flags),
        (60, 9, (1.2, 1.6), np.float64),
    ],
)
def test_strongly_collinear_columns_keep_their_marginal_likelihood(p, parents, weights, dtype):
    truth = dw.simulate(p, 100, parents=parents, weights=weights)
    x, dag = truth.data.astype(dtype), truth.dag
    assert x.std(axis=0).max() ** 2 * np.finfo(dtype).eps > 1  # so that X'X cannot hold the noise
    expected = value_by_householder(x.astype(float), dag)
    with jax.enable_x64(dtype == np.float64):
        law, score = dw.Prior().law(dag), dw.DagWishart.log_marginal_likelihood
        for value in law.log_marginal_likelihood(x), jax.jit(score)(law, x):
            assert value.dtype == dtype and value == pytest.approx(expected, abs=0.1)
        graph_prior = np.log(0.5) * p * (p - 1) / 2
        assert dw.log_posterior(x, dag, dw.Prior()) == pytest.approx(
            expected + graph_prior, abs=0.1
        )


def test_what_float32_cannot_resolve_is_an_error_with_the_remedy():
    truth = dw.simulate(30, 100, parents=6, weights=(0.5, 1))
    x, dag = truth.data.astype(np.float32), truth.dag
    hopeless = dw.simulate(30, 100, parents=6, weights=(3, 4))
    with jax.enable_x64(False):
        posterior = dw.Prior().law(dag).update(x)
        for call in (
            posterior.log_normalizer,
            posterior.mean_covariance,
            posterior.mean_precision,
            posterior.mode,
            lambda: dw.toggle_scores(x, dag, dw.Prior()),
            lambda: dw.log_posterior(hopeless.data.astype(np.float32), hopeless.dag, dw.Prior()),
        ):
            with pytest.raises(ValueError, match="singular in float32.*jax_enable_x64"):
                call()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fits_posterior_draws_finite_values_or_names_the_remedy():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 5)) + 1e-4 * rng.normal(size=(60, 5))
    fit = dw.fit(x, method="map", prior=dw.Prior(1e-8))
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        fit.posterior.sample(jax.random.key(0), 5)
    assert np.isfinite(fit.posterior.sample(jax.random.key(0), 5).covariance()).all()


def test_a_result_that_keeps_few_digits_comes_with_a_warning():
    scale = np.float32([[1, 1], [1, 1 + 4e-6]])
    law = dw.DagWishart(dw.Dag.from_edges([(0, 1)], 2), scale, 6.0)
    with pytest.warns(UserWarning, match="node 1 may be off by 3%.*jax_enable_x64"):
        law.mode()


def test_masked_cells_are_not_scored_as_their_fill_value():
    x = np.ma.masked_equal(np.arange(12.0).reshape(3, 4), 5)
    with pytest.raises(ValueError, match="NaN"):
        dw.log_posterior(x, DAG, dw.Prior())
