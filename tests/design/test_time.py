"""Where time meets the rest of a design: covariates of the past, seasons and uneven steps."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dagw_jax as dw
from dagw_jax.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = list("abcd")


def noise(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal((count, 4)), columns=NAMES)


def in_batches(seed=0, count=600, numeric=False):
    """Only a[t-1] -> a, at 0.7. The shifts are measured with each row and do not linger."""
    rng, table = np.random.default_rng([seed, 1]), noise(count, seed)
    table["a"] = lfilter([1], [1, -0.7], table["a"])
    batch = rng.integers(3, size=count)
    shifts = 2 * rng.standard_normal((3, 4))
    table += batch[:, None] * shifts[0] if numeric else shifts[batch]
    return table.assign(
        batch=batch * 1.5 if numeric else np.array(list("uvw"))[batch], day=range(count)
    )


@pytest.mark.parametrize(("seed", "numeric"), [(0, False), (1, False), (2, True)])
def test_the_past_is_adjusted_for_its_own_rows_covariates(seed, numeric):
    table = in_batches(seed, numeric=numeric)
    fit = dw.fit(table, design=dw.Design(covariates=["batch"], time="day"))
    (edge,) = fit.edges
    assert (edge.parent, edge.child) == ("a[t-1]", "a")
    assert edge.coefficient == pytest.approx(0.7, abs=4 * np.sqrt(0.51 / 600))


def test_predictions_and_forecasts_take_the_last_rows_batch_out_of_its_values(tmp_path):
    table = in_batches()
    dw.fit(table, design=dw.Design(covariates=["batch"], time="day")).save(tmp_path / "m.npz")
    fit = dw.load(tmp_path / "m.npz")
    means = table.groupby("batch")["a"].mean()
    own = table["a"] - means[table["batch"]].to_numpy()
    tolerance = 4 * np.sqrt(3 * 2 / 200)  # three estimated means, of a variance of 2

    hidden = table.assign(a=table["a"].where(table["day"] % 2 == 0))
    expected = means[table["batch"]].to_numpy() + 0.7 * own.shift()
    np.testing.assert_allclose(fit.predict(hidden)[1::2, 0], expected[1::2], atol=tolerance)

    ahead = fit.forecast(future={"batch": list("uwv")})
    expected = means[list("uwv")] + own.iloc[-1] * 0.7 ** np.arange(1, 4)
    np.testing.assert_allclose(ahead.mean[:, 0], expected, atol=tolerance)


def seasonal(period, count=360, seed=0):
    phases = np.random.default_rng([seed, 1]).uniform(0, 2 * np.pi, 4)
    waves = 2 * np.sin(2 * np.pi * np.arange(count)[:, None] / period + phases)
    return noise(count, seed) + waves


def dated(frequency, count=360):
    return pd.date_range("1990-01-01", periods=count, freq=frequency)


SEASONS = {
    "numbered months": (12, np.arange(360), "every 12 "),
    "months": (12, dated("MS"), "every year"),
    "quarters": (4, dated("QS"), "every year"),
    "weeks": (365.2425 / 7, dated("W"), "every year"),
    "days": (7, dated("D"), "every week"),
    "hours": (24, dated("h"), "every day"),
    "no times": (12, None, "every 12 rows"),
}


@pytest.mark.parametrize("case", SEASONS)
def test_a_cycle_is_named_with_a_remedy_that_removes_its_edges(case):
    period, times, words = SEASONS[case]
    table, design = seasonal(period), dict(lags=1)
    if times is not None:
        table, design = table.assign(when=times), dict(time="when")
    for lags in 0, 1, 2:
        finding = dw.check(table, dw.Design(**design | dict(lags=lags)))[0]
        assert words in finding.message
        assert finding.columns == tuple(NAMES)

    remedy = eval(re.search(r"dw\.Design\(.*?\)", finding.remedy)[0])
    fit = dw.fit(table, design=dw.Design(**design, period=remedy.period))
    assert (fit.edges, fit.checks) == ([], ())


def test_five_years_of_months_are_enough_to_show_their_season():
    (finding,) = dw.check(seasonal(12, 60).assign(when=dated("MS", 60)), dw.Design(time="when"))
    assert "--period year" in finding.remedy


def test_the_month_as_a_covariate_leaves_no_edge():
    table = seasonal(12).assign(when=dated("MS"), month=dated("MS").month)
    fit = dw.fit(table, design=dw.Design(categorical="month", time="when"))
    assert (fit.edges, fit.checks) == ([], ())


def test_seasons_go_on_in_a_forecast_and_in_new_rows(tmp_path):
    whole = seasonal(12, 372).assign(when=dated("MS", 372))
    waves = whole[NAMES] - noise(372)
    dw.fit(whole[:360], design=dw.Design(time="when", period="year")).save(tmp_path / "m.npz")
    fit, tolerance = dw.load(tmp_path / "m.npz"), 4.5 / np.sqrt(30)
    np.testing.assert_allclose(fit.forecast(steps=12).mean, waves[360:], atol=tolerance)
    np.testing.assert_allclose(fit.forecast(whole[:5], 7).mean, waves[5:12], atol=tolerance)
    filled = fit.predict(whole[365:].assign(a=np.nan))
    np.testing.assert_allclose(filled[:, 0], waves["a"][365:], atol=tolerance)


def test_subjects_whose_rows_follow_a_pattern_are_told_of_the_subject_first():
    means = 2 * noise(30, seed=1).to_numpy().repeat(12, axis=0)
    of_subjects, of_pattern = dw.check(seasonal(12) + means)
    assert "--subject" in of_subjects.remedy
    assert "--period 12" in of_pattern.remedy


def test_two_cycles_are_both_named():
    table = seasonal(7, 1500) + seasonal(365.25, 1500, seed=1)
    (finding,) = dw.check(table.assign(when=dated("D", 1500)), dw.Design(time="when"))
    assert "--period week" in finding.remedy
    assert "--period year" in finding.remedy


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (dict(time="when", period=12), "must have a unit"),
        (dict(time="when", period="day"), "at least two steps"),
        (dict(time="when", max_gap="3 fortnights"), "must have a unit"),
        (dict(covariates="when", period="year"), "positive number"),
        (dict(covariates="when", max_gap=3), "Name their column"),
    ],
)
def test_a_span_that_does_not_suit_the_times_is_refused(design, words):
    with pytest.raises(ValueError, match=words):
        dw.check(noise(360).assign(when=dated("MS")), dw.Design(**design))


def diary(seed=0):
    """Ten prompts a day, each at a random minute of its ninety."""
    day, prompt = np.divmod(np.arange(300), 10)
    minutes = 1440 * day + 90 * prompt + np.random.default_rng(seed).integers(90, size=300)
    return noise(300).assign(
        when=pd.Timestamp("2024-03-01 07:30") + pd.to_timedelta(minutes, "min")
    )


def test_uneven_times_get_a_remedy_that_keeps_the_days_and_crosses_no_night(tmp_path):
    (note,) = dw.fit(diary(), design=dw.Design(time="when")).warnings
    assert "uneven" in note
    flags = shlex.split(re.search(r"\((--max-gap .*?)\)", note)[1])
    diary().to_csv(tmp_path / "diary.csv", index=False)
    arguments = ["fit", tmp_path / "diary.csv", "--time", "when", *flags, "--out", tmp_path / "out"]
    assert main(list(map(str, arguments))) == 0
    fit = dw.load(tmp_path / "out" / "model.npz")
    assert (fit.n, fit.warnings) == (270, ())


def test_levels_that_last_a_few_rows_warn_of_nickells_bias():
    table = noise(500).assign(day=range(500), week=np.arange(500) // 7)
    (note,) = dw.fit(table, design=dw.Design(categorical="week", time="day")).warnings
    assert "Nickell" in note
    assert "'week'" in note
    # A week's first day has a past in another week, and so a mean of its own. Six days are left.
    assert float(re.search(r"by ([\d.]+) or more", note)[1]) == pytest.approx(1 / 6, abs=0.01)


@pytest.mark.parametrize("level", [np.arange(500) % 7, np.arange(500) // 250])
def test_levels_that_alternate_or_last_long_do_not(level):
    table = noise(500).assign(day=range(500), level=level)
    assert dw.fit(table, design=dw.Design(categorical="level", time="day")).warnings == ()
