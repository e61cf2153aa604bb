"""A label is never rounded, and a level or a date is the same however it was stored."""

import datetime
import decimal

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dagw_jax as dw

ROWS = 36
GROUP = np.arange(ROWS) % 3
X = pd.DataFrame(np.random.default_rng(0).normal(size=(ROWS, 2)), columns=["a", "b"])
X = X.add(3.0 * GROUP**2, axis=0)
SUBJECT, LEVELS, COVARIATE = dw.Design(subject="g"), dw.Design(categorical="g"), dw.Design("g")


def fit(data, design):
    return dw.fit(data, design=design, prior=dw.Prior(), method="exact")


def columns(labels):
    return {**X.to_dict("list"), "g": labels}


def saved(frame, path, design=None):
    if path.suffix == ".h5ad":
        obs = frame[["g"]].rename(index=str)
        anndata.AnnData(X.to_numpy(), obs, pd.DataFrame(index=list(X))).write_h5ad(path)
    else:
        writer = {".csv": "to_csv", ".parquet": "to_parquet", ".xlsx": "to_excel"}[path.suffix]
        getattr(frame, writer)(path, index=False)
    return dw.read_table(path, design=design)


@pytest.fixture(scope="module")
def by_group():
    """The log-likelihood of each row, where the groups have names that nothing can confuse."""
    table = X.assign(g=np.array(["u", "v", "w"])[GROUP])
    return fit(table, SUBJECT).log_likelihood(table)


LONG = 20240101000000000 + GROUP
LONG_FRAME = X.assign(g=LONG)
LONG_LABELS = {
    "int64": lambda _: LONG_FRAME,
    "uint64": lambda _: X.assign(g=GROUP.astype("u8") + np.uint64(2**63)),
    "nullable": lambda _: LONG_FRAME.astype({"g": "Int64"}),
    "arrow-backed": lambda _: LONG_FRAME.astype({"g": "int64[pyarrow]"}),
    "decimal": lambda _: X.assign(g=list(map(decimal.Decimal, LONG.tolist()))),
    "index": lambda _: LONG_FRAME.set_index("g"),
    "polars": lambda _: pl.from_pandas(LONG_FRAME),
    "arrow": lambda _: pa.table(LONG_FRAME),
    "dict": lambda _: columns(LONG.tolist()),
    "dict with a float": lambda _: columns([7.0 if g == 2 else 2**60 + int(g) for g in GROUP]),
    "csv": lambda to: saved(LONG_FRAME, to / "t.csv", SUBJECT),
    "parquet": lambda to: saved(LONG_FRAME, to / "t.parquet", SUBJECT),
    "h5ad": lambda to: saved(LONG_FRAME, to / "t.h5ad", SUBJECT),
    "xlsx": lambda to: saved(LONG_FRAME.astype({"g": str}), to / "t.xlsx", SUBJECT),
    "zeros in front": lambda to: saved(
        X.assign(g=np.array(["7", "07", "007"])[GROUP]), to / "t.csv", SUBJECT
    ),
    "zeros behind": lambda to: saved(
        X.assign(g=np.array(["1.1", "1.10", "1.100"])[GROUP]), to / "t.csv", SUBJECT
    ),
}


@pytest.mark.filterwarnings("ignore:.*look alike")
@pytest.mark.usefixtures("h5ad_in_process")
@pytest.mark.parametrize("name", LONG_LABELS)
def test_labels_that_one_float_would_hold_stay_apart(name, tmp_path, by_group):
    table = LONG_LABELS[name](tmp_path)
    np.testing.assert_allclose(fit(table, SUBJECT).log_likelihood(table), by_group)


@pytest.mark.parametrize("stranger", [LONG[0] - 1, float(LONG[0])])
def test_a_label_is_not_taken_for_its_neighbour(stranger):
    with pytest.raises(ValueError, match="new subject"):
        fit(LONG_FRAME, SUBJECT).predict(X.assign(g=stranger))


def test_a_label_is_no_level_that_the_rows_also_spell_out():
    model = fit(X.assign(g=GROUP + 7), SUBJECT)
    with pytest.raises(ValueError, match="holds '007'"):
        model.predict(X[:2].assign(g=["7", "007"]))


@pytest.mark.parametrize("labels", [LONG + 2.0 * GROUP, np.float32(20240101 + GROUP)])
def test_labels_that_came_rounded_get_a_warning(labels):
    with pytest.warns(UserWarning, match="stored as rounded numbers"):
        fit(X.assign(g=labels), SUBJECT)


DAYS = pd.to_datetime(["2024-01-31", "2024-02-01", "2024-03-15"])
FORMS = {
    "truths": [[False, True, True], [0, 1, 1], ["FALSE", "TRUE", "True"], [0.0, 1.0, 1.0]],
    "whole": [[7, 8, 9], [7.0, 8.0, 9.0], ["7.0", "8", "9"], ["007", "008", "009"]],
    "fractions": [np.float32([0.1, 0.2, 0.3]), [0.1, 0.2, 0.3], ["0,10", "0,20", "0,30"]],
    "dates": [DAYS, DAYS.date, DAYS.strftime("%Y-%m-%dT00:00"), DAYS.strftime("%d/%m/%Y")],
    "durations": [DAYS - DAYS[0], ["0 days", "1 days", "44 days"]],
}


@pytest.mark.parametrize("kind", FORMS)
def test_a_level_is_one_level_however_it_was_stored(kind):
    tables = [X.assign(g=pd.Series(form).to_numpy()[GROUP]) for form in FORMS[kind]]
    tables.append(tables[0].astype({"g": "category"}))
    named = X.assign(g=[f"level {code}" for code in pd.factorize(tables[0].g)[0]])
    reference = fit(named, LEVELS)
    expected, drawn = reference.log_likelihood(named), reference.sample(2, do={"g": "level 1"})
    for fitted in tables:
        model = fit(fitted, LEVELS)
        for new in tables:
            np.testing.assert_allclose(model.log_likelihood(new), expected)
        np.testing.assert_allclose(model.sample(2, do={"g": tables[0].g[1]}), drawn)


def test_one_column_may_spell_a_level_in_two_ways(by_group):
    spellings = np.array(["7", "TRUE", "2024-01-31", "7.0", "true", "2024-01-31 00:00:00"])
    table = X.assign(g=spellings[np.arange(ROWS) % 6])
    np.testing.assert_allclose(fit(table, SUBJECT).log_likelihood(table), by_group)


@pytest.mark.parametrize(
    ("spelled", "stored"),
    [
        (DAYS.astype("M8[ns]").astype(int), DAYS),
        ((DAYS - DAYS[0]).astype("m8[ns]").astype(int), DAYS - DAYS[0]),
        (["1e+17", "2e+17", "3e+17"], 10**17 * np.arange(1, 4) + 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*stored as rounded numbers")
def test_levels_are_found_as_saved_models_spell_them(spelled, stored, by_group):
    model = fit(X.assign(g=np.array(spelled, str)[GROUP]), SUBJECT)
    np.testing.assert_allclose(model.log_likelihood(columns(stored[GROUP])), by_group)


STEPS = np.delete(np.arange(ROWS + 1), 20)
DATES = pd.Timestamp("2024-01-20") + pd.to_timedelta(STEPS, "D")
SPANS = DATES - DATES[0]
TIMES = {
    "date_range": DATES,
    "with a zone": DATES.tz_localize("Asia/Tokyo"),
    "timestamps": list(DATES),
    "datetime objects": list(DATES.to_pydatetime()),
    "periods": DATES.to_period("D"),
    "polars": pl.Series(DATES.to_numpy()),
    "arrow": pa.array(DATES.to_numpy()),
    "numpy scalars": list(DATES.to_numpy()),
    **{f"dates in {unit}": DATES.to_numpy().astype(f"M8[{unit}]") for unit in ("D", "h", "ns")},
    **{f"spans in {unit}": SPANS.to_numpy().astype(f"m8[{unit}]") for unit in ("D", "m", "ns")},
    "timedelta objects": [datetime.timedelta(int(step)) for step in STEPS],
}
TREND = dw.Design("g", time="g")


@pytest.fixture(scope="module")
def by_number():
    """What a trend in plain numbers gives for the last rows."""
    model = fit(X.assign(g=STEPS), TREND)
    return model.forecast(future={"g": STEPS[-2:]}, draws=4).mean, model.sample(2, do={"g": 3})


@pytest.mark.filterwarnings("ignore:.*1 gap")
@pytest.mark.parametrize("name", TIMES)
def test_dates_in_a_dict_are_as_in_a_frame(name, by_number):
    times = TIMES[name]
    model = fit(columns(times), TREND)
    assert "a step is 1 day" in " ".join(model.design.statements)
    ahead = model.forecast(future={"g": times[-2:]}, draws=4).mean
    np.testing.assert_allclose(ahead, by_number[0])
    if name != "arrow":  # whose cells are wrapped
        np.testing.assert_allclose(model.sample(2, do={"g": times[3]}), by_number[1])


@pytest.mark.filterwarnings("ignore:.*1 gap")
def test_a_model_that_counts_nanoseconds_takes_dates(by_number):
    model = fit(X.assign(g=DATES.astype("M8[ns]").astype(int)), TREND)
    ahead = model.forecast(future={"g": DATES[-2:]}, draws=4).mean
    np.testing.assert_allclose(ahead, by_number[0])


def test_moments_in_digits_run_on_past_the_hour():
    minutes = pd.date_range("2024-01-31 23:50", periods=ROWS, freq="min")
    design = dw.Design(time="g")
    expected = fit(X.assign(g=minutes), design).covariance
    for notation in "%Y%m%d%H%M", "%Y%m%d%H%M%S":
        digits = X.assign(g=minutes.strftime(notation).astype(int))
        np.testing.assert_allclose(fit(digits, design).covariance, expected)


TICKS = 1_700_000_000_000_000_000 + STEPS


@pytest.mark.filterwarnings("ignore:.*1 gap")
@pytest.mark.parametrize("ticks", [TICKS, TICKS.astype(str), TICKS.astype("M8[ns]")])
@pytest.mark.parametrize("library", [pd, pl])
def test_nanoseconds_keep_their_order(ticks, library):
    design = dw.Design(time="g")
    found = fit(library.DataFrame(columns(ticks))[::-1], design).edge_probabilities
    np.testing.assert_allclose(found, fit(X.assign(g=STEPS), design).edge_probabilities)


PAIRS = np.arange(ROWS) // 2
TWICE = pd.Timestamp("2024-01-20") + pd.to_timedelta(PAIRS, "D")


@pytest.mark.parametrize("design", [COVARIATE, dw.Design("g", time="g", lags=0)])
@pytest.mark.parametrize(
    "dates", [TWICE, TWICE.strftime("%d/%m/%Y"), TWICE.strftime("%Y%m%d").astype(int)]
)
def test_a_covariate_of_dates_is_a_trend(dates, design, tmp_path):
    fit(X.assign(g=dates), design).save(tmp_path / "model")
    model = dw.load(tmp_path / "model")
    expected = fit(X.assign(g=PAIRS), COVARIATE).log_likelihood(X.assign(g=PAIRS + 50))
    later = X.assign(g=TWICE + pd.Timedelta(days=50))
    np.testing.assert_allclose(model.log_likelihood(later), expected)
    with pytest.raises(ValueError, match="fitted on dates"):
        model.predict(X.assign(g=PAIRS))


@pytest.mark.parametrize(
    ("labels", "design"),
    [
        (DAYS[GROUP], COVARIATE),
        (TWICE, LEVELS),
        (pd.Categorical(TWICE), COVARIATE),
        ([f"{hour:02}:00" for hour in PAIRS], COVARIATE),
        ([f"{1001 + plate}-1" for plate in PAIRS], COVARIATE),
    ],
    ids=["a few", "listed", "categories", "hours of the day", "codes"],
)
def test_dates_that_name_batches_stay_levels(labels, design):
    table = X.assign(g=labels)
    named = X.assign(g=[f"level {code}" for code in pd.factorize(table.g)[0]])
    expected = fit(named, COVARIATE).log_likelihood(named)
    np.testing.assert_allclose(fit(table, design).log_likelihood(table), expected)


def test_ambiguous_dates_stay_levels_with_a_warning():
    firsts = [f"01/{1 + month % 12:02}/{2020 + month // 12}" for month in PAIRS]
    with pytest.warns(UserWarning, match="ambiguous.*effect of its own"):
        model = fit(X.assign(g=firsts), COVARIATE)
    assert "18 levels" in model.design.statements[0]
