"""With a learned order, where a column stands in the table has no effect."""

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw


def series(seed, memories):
    """A random graph within a time step, on noise with these autocorrelations."""
    rng, size = np.random.default_rng(seed), len(memories)
    weights = rng.uniform(0.4, 0.9, (size, size)) * rng.choice([-1, 0, 0, 1], (size, size))
    noise = rng.normal(size=(150, size))
    for row in range(1, len(noise)):
        noise[row] += memories * noise[row - 1]
    values = noise @ np.linalg.inv(np.eye(size) - np.triu(weights, 1))
    return pd.DataFrame(values, columns=list("abcdefg"[:size]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "memories, lags, tiers",
    [
        ([0.5, 0.0, 0.3, 0.2], 1, None),
        ([0.5, 0.0, 0.3, 0.2, 0.4], 2, [["a", "b"], ["c", "d", "e"]]),
        ([0.6] * 6, 1, None),  # one memory, which may be filtered out
    ],
)
def test_reversing_the_columns_changes_neither_the_priors_nor_the_posterior(memories, lags, tiers):
    options = dict(order="learn", method="exact", tiers=tiers, design=dw.Design(lags=lags))
    for seed in range(3):
        table = series(seed, np.array(memories))
        fit, reverse = (dw.fit(data, **options) for data in (table, table.iloc[:, ::-1]))
        assert sorted(reverse.edge_priors) == sorted(fit.edge_priors)
        place = [reverse.names.index(name) for name in fit.names]
        moved_back = reverse.edge_probabilities[np.ix_(place, place)]
        np.testing.assert_allclose(moved_back, fit.edge_probabilities, atol=1e-9)
