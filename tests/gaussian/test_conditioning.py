import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.gaussian import conditioning
from tests import oracles

TRUTH = dw.simulate(8, 30, parents=2, signed=True, noise=(0.5, 2))
WHITENING = conditioning.whitening_of(TRUTH.parents, TRUTH.weights, TRUTH.variances)
PATHS = np.linalg.inv(np.eye(8) - TRUTH.coefficients)
COVARIANCE = PATHS.T * TRUTH.variances @ PATHS
UNKNOWN = np.random.default_rng(0).random((30, 8)) < np.linspace(0, 1, 30)[:, None]


@pytest.mark.parametrize("entries", [2**23, 40])
def test_unknown_cells_get_their_conditional_means_in_one_system_or_many(entries, monkeypatch):
    monkeypatch.setattr(conditioning, "_SYSTEM_ENTRIES", entries)
    filled = conditioning.completed(TRUTH.data, UNKNOWN, WHITENING)
    for row, values, unknown in zip(filled, TRUTH.data, UNKNOWN):
        mean, _ = oracles.conditional_normal(COVARIANCE, values, unknown)
        np.testing.assert_allclose(row[unknown], mean, atol=1e-9)
        np.testing.assert_array_equal(row[~unknown], values[~unknown])


def test_draws_have_the_conditional_law():
    rows, unknown = np.tile(TRUTH.data[0], (4000, 1)), np.arange(8) % 3 > 0
    drawn = conditioning.completed(
        rows, unknown & (rows == rows), WHITENING, np.random.default_rng(1)
    )
    mean, covariance = oracles.conditional_normal(COVARIANCE, rows[0], unknown)
    gaps = drawn[:, unknown] - mean
    oracles.assert_mean_within_error(gaps, 0)
    oracles.assert_mean_within_error(gaps[:, :, None] * gaps[:, None], covariance)


def test_a_surprise_is_a_cell_against_the_rest_of_its_row():
    row = TRUTH.data[:1]
    for column, alone in enumerate(np.eye(8, dtype=bool)):
        mean, variance = oracles.conditional_normal(COVARIANCE, row[0], alone)
        expected = (row[0, column] - mean[0]) / np.sqrt(variance[0, 0])
        for doubted in alone, np.zeros(8, bool):
            found = conditioning.surprises(row, doubted[None], WHITENING)
            assert found[0, column] == pytest.approx(expected)
