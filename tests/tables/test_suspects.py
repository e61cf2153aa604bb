import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.tables.reading import as_table
from dagw_jax.tables.suspects import suspicions

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(dw.simulate(4, 30, parents=1).data, columns=list("abcd"))


def under(first_row, frame=FRAME):
    return np.vstack([first_row, frame])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.corr(), "correlation matrix.*--covariance"),
        (FRAME.cov().round(2).to_numpy(), "correlation matrix"),
        (FRAME.corr()[["c", "b", "a"]], "correlation matrix"),
        (np.tril(FRAME.corr()), "correlation matrix"),
        (under((FRAME + 9).sum().round(), FRAME + 9), "Row 0 looks like the total"),
        (np.vstack([FRAME, FRAME.sum(), FRAME.mean()]), "Row 30 looks like the total"),
        (FRAME.assign(**{"": RNG.choice(99, 30, replace=False)}), "'' looks like row numbers"),
        (FRAME.assign(nr=range(1, 31)), "'nr' looks like row numbers"),
        (FRAME.assign(nr=RNG.permutation(30)), "'nr' looks like row numbers"),
        (FRAME.assign(patient_id=RNG.choice(9999, 30, replace=False)), "'patient_id' looks like"),
        (under([2019, 2020, 2021, 2022]), r"Row 0 \(2019, 2020, 2021, 2022\).*second header"),
        (under([2020] * 4, 2000 + 500 * FRAME), "second header"),
        (under([101, 102, 205, 206]), "second header"),
    ],
)
def test_numbers_that_are_no_observations_are_named_and_the_warning_is_kept(data, message):
    with pytest.warns(UserWarning, match=message) as caught:
        fit = dw.fit(data, method="exact", prior=dw.Prior())
    assert str(caught[0].message) in fit.warnings


def test_ordinary_tables_raise_no_suspicion():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(rng.choice([8, 20, 200]), rng.choice([3, 8, 20])))
        ranks, start = np.argsort(x, axis=0), np.vstack([0 * x[0], x.cumsum(axis=0)])
        tables = [x, rng.poisson(3, x.shape), x > 0, start, np.round(2000 + 30 * x)]
        for table in tables + [ranks] * (len(x) > 8):
            assert suspicions(as_table(table)) == []
