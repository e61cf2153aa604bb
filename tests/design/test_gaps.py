"""Missing and wild cells, where they meet a design or new rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dagw_jax as dw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = list("abcd")
MISSING = dw.Adjust(missing=True)


def noise(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal((count, 4)), columns=NAMES)


def with_gaps(table, share, seed=0):
    return table.mask(np.random.default_rng([seed, 1]).random(table.shape) < share)


def in_two_halves(shared):
    table = noise(500)
    table["d"] += 0.7 * table["c"]
    table.loc[250 + shared :, "c"] = np.nan
    table.loc[:249, "d"] = np.nan
    return table


@pytest.mark.parametrize("shared", [0, 5])
def test_a_pair_that_seldom_shares_a_row_is_named_and_its_effect_left_open(shared, tmp_path):
    (finding,) = dw.check(in_two_halves(shared))
    assert (finding.kind, finding.columns) == ("overlap", ("c", "d"))

    dw.fit(in_two_halves(shared), adjust=MISSING, effort=0.1).save(tmp_path / "m.npz")
    fit = dw.load(tmp_path / "m.npz")
    assert any(f"'c' and 'd' ({shared} rows)" in note for note in fit.warnings)
    with pytest.warns(UserWarning, match="Few or no rows"):
        _, lower, upper = fit.total_effects("c")[3]
    assert lower < 0.7 < upper
    assert upper - lower > 2


def test_cells_that_are_missing_at_random_leave_no_such_pair():
    assert dw.check(with_gaps(noise(500), 0.5)) == ()


def in_subjects(seed, spread, share):
    who = np.arange(240) // 4
    means = spread * np.random.default_rng([seed, 2]).standard_normal((60, 4))
    return with_gaps(noise(240, seed) + means[who], share, seed).assign(who=who)


def test_far_apart_subjects_with_gaps_keep_their_cells():
    table = in_subjects(0, spread=30, share=0.3)
    fit = dw.fit(table, design=dw.Design(subject="who"), adjust="auto", effort=0.1)
    repairs, is_known = fit.adjustments, table[NAMES].notna().to_numpy()
    assert not (repairs.wild_cells or repairs.wild_rows or repairs.transforms)
    np.testing.assert_array_equal(fit.filled[is_known], table[NAMES].to_numpy()[is_known])


def walks(seed):
    return with_gaps(noise(300, seed).cumsum(), 0.05, seed)


@pytest.mark.parametrize(
    ("simulate", "design"),
    [
        (lambda seed: in_subjects(seed, 3, 0.0), dw.Design(subject="who")),
        (lambda seed: in_subjects(seed, 3, 0.1), dw.Design(subject="who")),
        (walks, dw.Design(lags=1)),
    ],
    ids=["subjects", "subjects with gaps", "walks with gaps"],
)
def test_clean_tables_with_a_design_seldom_have_a_finding(simulate, design):
    # At a rate of 2%, three or more of ten have a probability below 0.001.
    assert sum(bool(dw.check(simulate(seed), design)) for seed in range(10)) < 3


def test_a_wild_cell_is_still_found_among_subjects_with_gaps():
    table = in_subjects(0, spread=30, share=0.1)
    table.loc[41, "b"] += 25
    (finding,) = dw.check(table, dw.Design(subject="who"))
    assert (finding.kind, finding.rows) == ("outliers", (41,))


@pytest.fixture(scope="module", params=["a wild cell", "none"])
def series(request):
    table = 20 + noise(300).apply(lambda column: lfilter([1], [1, -0.5], column))
    dirty = table.copy()
    if request.param != "none":
        dirty.loc[100, "a"] = 300
    return table, dw.fit(
        dirty, design=dw.Design(lags=1), adjust=dw.Adjust(outliers=True), effort=0.1
    )


def with_last(table, value):
    return table.assign(a=np.append(table["a"][:-1], value))


def test_a_forecast_goes_on_as_if_a_wild_last_cell_were_missing(series):
    table, fit = series
    with pytest.warns(UserWarning, match="nothing was predicted from them"):
        ahead = fit.forecast(with_last(table, 500), 3)
    np.testing.assert_allclose(ahead.mean, fit.forecast(with_last(table, np.nan), 3).mean)
    assert abs(ahead.mean - 20).max() < 3


def test_predictions_and_likelihoods_do_not_trust_a_wild_past(series):
    table, fit = series
    wild, missing = (
        pd.concat([with_last(table, value), table[:1]], ignore_index=True)
        for value in (500, np.nan)
    )
    with pytest.warns(UserWarning, match="nothing was predicted from them"):
        densities = fit.log_likelihood(wild)
    assert densities[-2] < -20
    assert densities[-1] > -12

    wild.loc[300, "a"] = missing.loc[300, "a"] = np.nan
    with pytest.warns(UserWarning, match="nothing was predicted from them"):
        filled = fit.predict(wild)
    assert filled[-1, 0] == pytest.approx(fit.predict(missing)[-1, 0])
    assert filled[-2, 0] == 500


def test_after_a_clean_table_a_wild_cell_predicts_nothing():
    table = noise(300)
    table["b"] += table["a"]
    fit = dw.fit(table, adjust=dw.Adjust(outliers=True))
    with pytest.warns(UserWarning, match="nothing was predicted from them"):
        filled = fit.predict(np.array([[500, np.nan, 0, 0]]))
    assert filled[0, 1] == pytest.approx(0, abs=4 * np.sqrt(2 / 300))


def test_the_first_draws_of_a_series_with_set_cells_do_not_depend_on_its_units():
    table = with_gaps(noise(300), 0.1)
    targets = np.where(np.arange(300) % 4 == 0, "b", "")
    design = dw.Design(lags=1, intervention="target")
    units = np.array([1e3, 1e-5, 1, 1e-2])
    plain, scaled = (
        dw.fit(values.assign(target=targets), design=design, adjust=MISSING, effort=0.05)
        for values in (table, table * units)
    )
    np.testing.assert_allclose(scaled.spread[:4], units * plain.spread[:4], rtol=1e-4)
    np.testing.assert_allclose(plain.spread, 1, atol=4 / np.sqrt(2 * 200))


@pytest.mark.parametrize("first", [0, 1], ids=["set cells", "their subjects' other cells"])
def test_gaps_in_a_target_flatten_no_slope_among_subjects_far_apart(first):
    table, subjects = noise(400), np.arange(400) // 2
    table["b"] += 0.7 * table["a"]
    table += 30 * noise(200, seed=1).to_numpy()[subjects]
    table.loc[first::16, "a"] = np.nan
    table = table.assign(who=subjects, target=np.where(table.index % 4 == 0, "a", ""))
    design = dw.Design(subject="who", intervention="target")
    (edge,) = dw.fit(table, design=design, adjust=MISSING, effort=0.3).edges
    assert (edge.parent, edge.child) == ("a", "b")
    assert edge.coefficient == pytest.approx(0.7, abs=4 / np.sqrt(175))
