"""The ways in which a design reaches a fit, and the errors of a bad one."""

import datetime
import warnings

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

import dagw_jax as dw
from tests.design.studies import DESIGN_COLUMNS, PARTS, study

pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps? in its steps|rows a subject)")
FRAME, ALL, PRIOR = study(), dw.Design(**PARTS["all"]), dw.Prior()
X = FRAME[["a", "b", "c"]]


def probabilities(data, design=ALL, **options):
    return dw.fit(data, prior=PRIOR, design=design, **options).edge_probabilities


def from_file(name, write, **options):
    def read(folder):
        write(folder / name)
        return dw.read_table(folder / name, design=ALL, **options)

    return read


ANNOTATED = anndata.AnnData(
    X.to_numpy(), obs=FRAME[DESIGN_COLUMNS].rename(index=str), var=pd.DataFrame(index=list(X))
)
SOURCES = {
    "reordered": lambda _: FRAME.sort_values("age")[[*DESIGN_COLUMNS, *X]],
    "categories": lambda _: FRAME.astype(dict.fromkeys(["batch", "who", "target"], "category")),
    "index": lambda _: FRAME.set_index(["who", "day"]),
    "none for no target": lambda _: FRAME.assign(target=FRAME.target.where(FRAME.target != "")),
    "polars": lambda _: pl.from_pandas(FRAME),
    "dict": lambda _: FRAME.to_dict("list"),
    "anndata": lambda _: ANNOTATED,
    "csv": from_file("t.csv", lambda path: FRAME.to_csv(path, index=False)),
    "semicolons": from_file(
        "t.csv", lambda to: FRAME.to_csv(to, index=False, sep=";", decimal=",")
    ),
    "transposed": from_file("t.csv", lambda path: FRAME.T.to_csv(path), transpose=True),
    "xlsx": from_file("t.xlsx", lambda path: FRAME.to_excel(path, index=False)),
    "parquet": from_file("t.parquet", FRAME.to_parquet),
    "h5ad": from_file("t.h5ad", lambda path: ANNOTATED.copy().write_h5ad(path)),
}


@pytest.fixture(scope="module")
def of_frame():
    return probabilities(FRAME)


@pytest.mark.parametrize("name", SOURCES)
def test_every_source_gives_the_same_fit(name, of_frame, tmp_path):
    np.testing.assert_allclose(probabilities(SOURCES[name](tmp_path)), of_frame, atol=1e-9)


IS_SET = pd.DataFrame({name: FRAME.target.str.contains(name) for name in "cab"})


@pytest.mark.parametrize(
    "marks", [IS_SET, IS_SET[list(X)].to_numpy(), scipy.sparse.csr_array(IS_SET[list(X)])]
)
def test_targets_may_be_a_matrix(marks):
    expected = probabilities(FRAME[[*X, "target"]], dw.Design(intervention="target"))
    np.testing.assert_allclose(probabilities(X, dw.Design(intervention=marks)), expected)


def test_numbers_are_levels_on_request_and_else_get_a_warning():
    numbered = X.assign(batch=pd.factorize(FRAME.batch)[0])
    expected = probabilities(X.assign(batch=FRAME.batch), dw.Design("batch"))
    np.testing.assert_allclose(probabilities(numbered, dw.Design(categorical="batch")), expected)
    with pytest.warns(UserWarning, match="straight-line effect.*categorical"):
        assert not np.allclose(probabilities(numbered, dw.Design("batch")), expected)


def test_a_mistyped_level_is_named():
    with pytest.warns(UserWarning, match="Only one fitted row has 'U' in 'batch'"):
        probabilities(X.assign(batch=[*FRAME.batch[:-1], "U"]), dw.Design("batch"))


STEPS = np.delete(np.arange(62), [20, 41])  # two gaps
DAYS = pd.Timestamp("2023-12-05") + pd.to_timedelta(STEPS, "D")
MONTHS = pd.period_range("1999-01", periods=62, freq="M")[STEPS]
HOURS = pd.Timestamp("2024-03-30") + pd.to_timedelta(STEPS, "h")
TIMES = {
    "dates": DAYS,
    "date objects": [datetime.date(*day.timetuple()[:3]) for day in DAYS],
    "periods": MONTHS,
    "weeks": pd.period_range("2001-01-01", periods=62, freq="W")[STEPS],
    "durations": DAYS - DAYS[0],
    "across a change of clocks": HOURS.tz_localize("UTC").tz_convert("Europe/Berlin"),
    "fractions": STEPS * 0.1,
    "digits": DAYS.strftime("%Y%m%d").astype(int),
    "quarters": [f"{1990 + step // 4} Q{step % 4 + 1}" for step in STEPS],
    "12-hour clock": HOURS.strftime("%m/%d/%Y %I:%M %p"),
    **{form: MONTHS.strftime(form) for form in ("%Y-%m", "%B %Y", "%YM%m", "%Y-%m-%d")},
    **{form: DAYS.strftime(form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%a, %b %d, %Y")},
}


@pytest.mark.parametrize("name", TIMES)
def test_times_are_read_as_people_write_them(name):
    design = dw.Design(time="when")
    with pytest.warns(UserWarning, match="has 2 gaps"):
        fit = dw.fit(X.assign(when=TIMES[name])[::-1], prior=PRIOR, design=design)
    assert fit.n == 57
    expected = probabilities(X.assign(when=STEPS), design)
    np.testing.assert_allclose(fit.edge_probabilities, expected, atol=1e-9)


def test_without_times_each_subjects_rows_are_taken_as_they_stand():
    table = X.assign(who=np.arange(60) % 3)
    timed = probabilities(
        table.assign(day=np.arange(60) // 3), dw.Design(subject="who", time="day")
    )
    np.testing.assert_allclose(probabilities(table, dw.Design(subject="who", lags=1)), timed)


def test_a_dropped_row_leaves_a_gap():
    table, design = X.assign(day=np.arange(60)), dw.Design(time="day")
    gappy = table.assign(a=table.a.mask(table.day == 30), day=table.day.mask(table.day == 9))
    with pytest.warns(UserWarning, match="2 of 60 rows"):
        found = probabilities(gappy, design, drop_missing=True)
    np.testing.assert_allclose(found, probabilities(table.drop([9, 30]), design))


FIRSTS = [f"01/{month:02}/{year}" for year in range(2019, 2024) for month in range(1, 13)]
SIXTIES = pd.date_range("1966-01-01", periods=60, freq="MS").strftime("%b-%y")
BAD = {
    "no degrees": (dict(id=list(map(str, range(60)))), dict(categorical="id"), "0 degrees of"),
    "a row a subject": (dict(id=range(60)), dict(subject="id"), "'id'.*0 degrees of"),
    "a copy": (dict(twice=2 * X.b + 1), dict(covariates="twice"), "'twice' determines 'b'"),
    "unknown column": ({}, dict(covariates="agee"), "agee"),
    "unknown target": (dict(t=["d"] + [""] * 59), dict(intervention="t"), "'d'.*Separate several"),
    "always set": (dict(t="a"), dict(intervention="t"), "'a' in every row"),
    "nearly always set": (dict(t=["a"] * 59 + [""]), dict(intervention="t"), "Too few rows"),
    "short matrix": ({}, dict(intervention=np.ones((5, 3), bool)), "shape \\(5, 3\\)"),
    "repeated": (dict(t=np.arange(60) // 2), dict(time="t"), "repeated time stamps.*--subject"),
    "ambiguous": (dict(t=FIRSTS), dict(time="t"), "ambiguous.*2 January 2019 or 1 February"),
    "two digits": (dict(t=SIXTIES), dict(time="t"), "years in 't' are ambiguous"),
    "sorted marks": ({}, dict(intervention=IS_SET.sort_values("a")), "in another order"),
    "no date": (dict(t=[*DAYS[1:].astype(str), "soon"]), dict(time="t"), "'soon', which is no"),
    "missing": (dict(age=FRAME.age.shift()), dict(covariates="age"), "Missing.*'age'.*drop_miss"),
    "many lags": ({}, dict(lags=59), "lags"),
    "taken name": ({"a[t-1]": X.a.shift(fill_value=0)}, dict(lags=1), "already has 'a\\[t-1"),
    "negative lags": ({}, dict(lags=-1), "whole number"),
    "values for a name": ({}, dict(subject=np.arange(60)), "must name one column"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_design_names_its_cause(name):
    columns, arguments, message = BAD[name]
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        dw.fit(X.assign(**columns), prior=PRIOR, design=dw.Design(**arguments))


@pytest.mark.parametrize("options", [dict(method="lasso"), dict(mean="zero"), dict(n=60)])
def test_what_cannot_take_a_design_says_so(options):
    with pytest.raises(ValueError, match="design"):
        dw.fit(X, design=dw.Design(lags=1), **options)


def test_the_past_takes_no_required_parent():
    with pytest.raises(ValueError, match="the past has none"):
        dw.fit(X, design=dw.Design(lags=1), required=[("a", "b[t-1]")])


def test_a_separator_finds_the_subject_in_the_label_of_a_row(tmp_path):
    table = pd.DataFrame(dw.simulate(3, 60, parents=1).data, columns=list("abc"))
    plain = table.assign(who=[f"lab_{row // 10}" for row in range(60)])
    labelled = table.assign(who=[f"lab_{row // 10}_{row % 10}" for row in range(60)])
    with pytest.raises(ValueError, match="one of 6 subjects.*--subject-separator=_"):
        dw.fit(labelled, design=dw.Design(subject="who"))
    with pytest.raises(ValueError, match="No cell of 'who' holds '-'"):
        dw.fit(labelled, design=dw.Design(subject="who", subject_separator="-"))

    expected = dw.fit(plain, design=dw.Design(subject="who"))
    dw.fit(labelled, design=dw.Design(subject="who", subject_separator="_")).save(tmp_path / "m")
    fit = dw.load(tmp_path / "m")
    assert fit.edges == expected.edges
    mixed = pd.concat([labelled[:30], plain[30:]])
    np.testing.assert_array_equal(fit.log_likelihood(mixed), expected.log_likelihood(plain))
    by_subject = [model.sample(2, do={"who": "lab_3"}) for model in (fit, expected)]
    np.testing.assert_array_equal(*by_subject)
