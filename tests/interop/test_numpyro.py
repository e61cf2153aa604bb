import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions, handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density
from scipy import stats

import dagw_jax as dw
from dagw_jax.interop.numpyro import DagWishartDistribution
from tests.oracles import assert_mean_within_error

DAG, KEY = dw.Dag.from_edges([(0, 1), (0, 2)], 3), jax.random.key(0)
ALPHA = DAG.parent_counts + 8.0


def test_the_density_includes_the_jacobian_of_the_logarithms():
    law = DagWishartDistribution(dw.Dag.from_edges([(1, 0)], 2), 2.0, np.array([7.0, 6.0]))
    values = np.asarray(law.sample(jax.random.key(0), (2, 3)))
    variances = np.exp(values[..., :2])
    expected = (stats.invgamma(2).logpdf(variances) + values[..., :2]).sum(-1)
    expected += stats.norm(0, np.sqrt(variances[..., 0] / 2)).logpdf(values[..., 2])
    np.testing.assert_allclose(jax.jit(lambda d: d.log_prob(values))(law), expected)


def traced(model):
    return handlers.trace(handlers.seed(model, 0)).get_trace()


@jax.jit
def log_prob_of_one(scale, alpha, value):
    return DagWishartDistribution(DAG, scale, alpha).log_prob(value)


def one_by_one(scales, values, alphas=None):
    alphas = [ALPHA] * len(values) if alphas is None else alphas
    return list(map(log_prob_of_one, *map(np.asarray, (scales, alphas, values))))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("members", [2, 3])
@pytest.mark.parametrize("event", [(), (3,)])
def test_a_latent_scale_in_a_plate_is_a_batch(members, event):
    def model():
        with numpyro.plate("groups", members):
            scale = numpyro.sample("scale", distributions.Gamma(np.full(event, 2.0)).to_event())
            numpyro.sample("theta", DagWishartDistribution(DAG, scale, ALPHA))

    trace = traced(model)
    values = {name: np.asarray(trace[name]["value"]) for name in ("scale", "theta")}
    expected = np.sum(one_by_one(*values.values())) + stats.gamma(2).logpdf(values["scale"]).sum()
    assert jax.jit(lambda v: log_density(model, (), {}, v)[0])(values) == pytest.approx(expected)


def test_latent_shapes_in_a_plate_are_a_batch():
    def model():
        with numpyro.plate("groups", 3):
            alpha = numpyro.sample("alpha", distributions.Uniform(5, 9))
            numpyro.sample("theta", DagWishartDistribution(DAG, 2.0, alpha))

    trace = traced(model)
    theta = trace["theta"]
    expected = one_by_one([2.0] * 3, theta["value"], trace["alpha"]["value"])
    np.testing.assert_allclose(theta["fn"].log_prob(theta["value"]), expected)


def test_a_plate_as_long_as_the_graph_keeps_a_constant_diagonal_and_warns_of_a_derived_scale():
    def model(scale, **options):
        with numpyro.plate("groups", 3):
            if scale is None:
                scale = jnp.exp(numpyro.sample("log scale", distributions.Normal()))
            return DagWishartDistribution(DAG, scale, ALPHA, **options).batch_shape

    def run(*arguments, **options):
        return handlers.trace(handlers.seed(model, 0))(*arguments, **options)

    assert run(np.arange(1.0, 4)) == run(jnp.arange(1.0, 4)) == run(None, scale_axes=1) == ()
    with pytest.warns(UserWarning, match="scale_axes=0"):
        assert run(None) == (3,)


def test_each_member_of_a_batch_draws_from_its_own_law():
    scales = np.array([0.5, 4.0])
    law = DagWishartDistribution(DAG, scales, ALPHA, scale_axes=0)
    variances = np.exp(law.sample(KEY, (4000,))[..., :3])
    assert_mean_within_error(variances, scales[:, None] / 4 * np.ones(3))
    with pytest.raises(ValueError, match="not positive definite"):
        DagWishartDistribution(DAG, -scales, ALPHA, scale_axes=0)


def test_the_law_works_inside_scan():
    scales = jnp.arange(1.0, 5)

    def model():
        def step(carry, scale):
            return carry, numpyro.sample("theta", DagWishartDistribution(DAG, scale, ALPHA))

        scan(step, 0.0, scales)

    values = traced(model)["theta"]["value"]
    expected = np.sum(one_by_one(scales, values))
    assert log_density(model, (), {}, {"theta": values})[0] == pytest.approx(expected)


def test_the_rest_of_numpyros_protocol_holds():
    law = DagWishartDistribution(DAG, 1.0, ALPHA, validate_args=True)
    assert law.sample(KEY, (0,)).shape == (0, 5) and law.sample(KEY, (2, 0)).shape == (2, 0, 5)
    assert law.log_prob(np.zeros((0, 5))).shape == (0,)
    value, intermediates = law.sample_with_intermediates(KEY)
    assert law.log_prob(value, intermediates=intermediates) == law.log_prob(value)
    assert law.expand((4,)).log_prob(value).shape == (4,)
    for length in 4, 6:
        with pytest.raises(ValueError, match="needs 5 numbers"):
            law.log_prob(np.zeros(length))


@pytest.mark.filterwarnings("error")
def test_a_latent_diagonal_from_outside_the_plate_is_shared():
    def model():
        scale = numpyro.sample("scale", distributions.Exponential(np.ones(3)).to_event(1))
        with numpyro.plate("groups", 3):
            numpyro.sample("other", distributions.Normal())
            assert DagWishartDistribution(DAG, scale, ALPHA).batch_shape == ()

    assert "other" in traced(model)
