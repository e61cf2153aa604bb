import jax
import numpy as np
from scipy import stats

import dagw_jax as dw
from dagw_jax.interop.numpyro import DagWishartDistribution


def test_the_density_includes_the_jacobian_of_the_logarithms():
    law = DagWishartDistribution(dw.Dag.from_edges([(1, 0)], 2), 2.0, np.array([7.0, 6.0]))
    values = np.asarray(law.sample(jax.random.key(0), (2, 3)))
    variances = np.exp(values[..., :2])
    expected = (stats.invgamma(2).logpdf(variances) + values[..., :2]).sum(-1)
    expected += stats.norm(0, np.sqrt(variances[..., 0] / 2)).logpdf(values[..., 2])
    np.testing.assert_allclose(jax.jit(lambda d: d.log_prob(values))(law), expected)
