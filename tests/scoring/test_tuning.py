import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import dagw_jax as dw
from dagw_jax.scoring import bound, tuning
from tests import oracles


def test_the_objective_integrates_the_scale_out():
    x, dag = np.random.default_rng(0).standard_normal((300, 1)), dw.Dag.from_edges([], 1)
    logs, step = np.linspace(-8, 6, 1401, retstep=True)

    @jax.jit
    @functools.partial(jax.vmap, in_axes=(0, None, None))
    def objective(log_scale, log_shape, fixed):
        point = dict(scale=log_scale[None], level=np.log(4.0), pooling=log_shape)
        value = tuning.graph_objective(point, fixed, dag, (jax.numpy.asarray(x), 300), [])
        return value - tuning._log_anchors(point)

    gaps = []
    for shape, b in (3.0, 6.0), (60.0, 6.0), (3.0, 30.0):
        priors = (SimpleNamespace(scale=u, c=1.0, b=b) for u in np.exp(logs))  # with no checks
        likelihood = [oracles.node_scorer(x, prior, "zero")(0, ()) for prior in priors]
        hyperprior = stats.gamma(shape, scale=4 / shape).logpdf(np.exp(logs)) + logs
        integral = special.logsumexp(likelihood + hyperprior) + np.log(step)
        highest = np.asarray(objective(logs, np.log(shape), dw.Prior(np.ones(1), b=b))).max()
        gaps.append(integral - highest)
    # Up to one constant, and to the error of Laplace's method: about 1 / (12 shape).
    assert np.ptp(gaps) == pytest.approx(0, abs=0.05)


def test_the_em_bound_has_its_gradient_and_newton_finds_its_maximum():
    rng = np.random.default_rng(0)
    variances = rng.lognormal(0, 1, 30)
    sums = bound.Expectations(*rng.uniform(0, 4, (2, 30)), np.log(variances), 2 / variances)
    start = bound.Point(b=3.0, c=-1.0, level=-4.0, pooling=0.5)

    def value(where):
        return bound.bound(bound.Point(*where), sums)[0]

    slopes = optimize.approx_fprime(np.array(start), value, 1e-7)
    np.testing.assert_allclose(bound.bound(start, sums)[1], slopes, rtol=1e-4)
    best = optimize.minimize(lambda where: -value(where), start).x
    np.testing.assert_allclose(bound.maximise(start, sums, start._fields), best, atol=1e-3)
    assert bound.maximise(start, sums, ("level", "pooling"))[:2] == start[:2]
