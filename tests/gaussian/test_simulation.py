import numpy as np

import dagw_jax as dw
from tests.oracles import assert_mean_within_error


def test_the_generator_follows_its_design():
    truth = dw.simulate(80, 300, edge_probability=0.1, signed=True, noise=(0.5, 2))
    weights = truth.coefficients[truth.adjacency]
    assert_mean_within_error(truth.adjacency[np.triu_indices(80, 1)], 0.1)
    assert_mean_within_error(np.c_[np.sign(weights), abs(weights)], [0, 0.5])
    assert_mean_within_error((truth.data - truth.data @ truth.coefficients) ** 2, truth.variances)


def test_contamination_redraws_its_share_of_the_errors_before_they_propagate():
    clean, dirty = (dw.simulate(50, 100, parents=2, contamination=c) for c in (0, 0.01))
    before, after = (s.data - s.data @ s.coefficients for s in (clean, dirty))
    changed = ~np.isclose(before, after)
    assert changed.sum() == 50
    assert_mean_within_error(after[changed] ** 2, 100)
