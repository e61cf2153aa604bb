import jax
import numpy as np
import pytest
from scipy import special, stats

import dagw_jax as dw
from dagw_jax.scoring import tuning
from tests import oracles


def test_the_objective_integrates_the_scale_out():
    x, dag = np.random.default_rng(0).standard_normal((300, 1)), dw.Dag.from_edges([], 1)
    logs, step = np.linspace(-8, 6, 1401, retstep=True)
    gaps = []
    for shape, b in (3.0, 6.0), (60.0, 6.0), (3.0, 30.0):
        fixed = dw.Prior(np.ones(1), b=b)

        def objective(log_scale, shape=shape, fixed=fixed):
            point = dict(scale=log_scale[None], level=np.log(4.0), pooling=np.log(shape))
            value = tuning.graph_objective(point, fixed, dag, (jax.numpy.asarray(x), 300), [])
            return value - tuning._log_anchors(point)

        likelihood = [oracles.node_scorer(x, dw.Prior(u, b=b), "zero")(0, ()) for u in np.exp(logs)]
        hyperprior = stats.gamma(shape, scale=4 / shape).logpdf(np.exp(logs)) + logs
        integral = special.logsumexp(likelihood + hyperprior) + np.log(step)
        gaps.append(integral - float(jax.vmap(objective)(logs).max()))
    # Up to one constant, and to the error of Laplace's method: about 1 / (12 shape).
    assert np.ptp(gaps) == pytest.approx(0, abs=0.05)
