"""A small model of every kind that can be saved."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dagw_jax as dw
from tests.design import studies


def design_columns(count):
    """Every kind of column that a design can name. Any two counts give the same levels."""
    rows = np.arange(count)
    dates = pd.date_range("2024-01-13", periods=count)
    return pd.DataFrame(
        {
            "treated": rows % 2 == 0,
            "visit": pd.to_datetime(["2020-03-01", "2021-06-15", "2022-09-30"])[rows % 3],
            "dose": np.float32([0.1, 2, 0.7, 2, 0.1])[rows % 5],
            "site": np.array([7, 12, 12, 3, 7, 3, 3])[rows % 7],
            "patient": 101 + rows // 15,
            "date": dates,
            "written": dates.strftime("%d.%m.%Y"),
            "elapsed": pd.to_timedelta(90 * rows, "min"),
        }
    )


def _diary(count=90):
    """One series in which a drives b, and in which every column of a design has an effect."""
    rng = np.random.default_rng(11)
    design = design_columns(count).assign(
        batch=rng.choice(["u", "v", "w"], count), age=rng.normal(40, 9, count), day=range(count)
    )
    x = rng.standard_normal((count, 3))
    for row in range(1, count):
        x[row, 0] += 0.6 * x[row - 1, 0]
    x[:, 1] += 0.8 * x[:, 0]
    levels = pd.get_dummies(design[["batch", "treated", "visit", "dose", "site"]].astype(str))
    x += levels.to_numpy(float) @ rng.normal(0, 0.25, (levels.shape[1], 3))
    x += 0.03 * design[["age"]].to_numpy()
    return pd.DataFrame(20 + 2 * x, columns=list("abc")), design


def _spoiled(variables):
    """With a wild row, a wild cell, a gap, and a code for missing values."""
    spoiled = variables.copy()
    spoiled.loc[62] = 90, -70, 110
    spoiled.loc[30, "a"], spoiled.loc[41, "b"], spoiled.loc[[8, 52, 70], "c"] = 500, np.nan, -999
    return spoiled


def _in_halves(variables):
    is_early = variables.index < len(variables) / 2
    return variables.assign(a=variables["a"].where(is_early), b=variables["b"].mask(is_early))


def _skewed(variables):
    standard = (variables - variables.mean()) / variables.std()
    return variables.assign(a=np.exp(1.5 + standard["a"] / 2), c=np.sinh(standard["c"]))


def _fit_diary(part, as_file=False, change=lambda variables: variables, **options):
    variables, columns = _diary()
    named = {name for value in part.values() for name in np.ravel(value)}
    table = change(variables).join(columns[[name for name in columns if name in named]])
    design = dw.Design(**part)
    if as_file:
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(path := Path(folder) / "table.csv", index=False)
            table = dw.read_table(path, design=design)
    return dw.fit(table, design=design, **(options or {"method": "exact"}))


def _with_pictures():
    x = dw.simulate(4, 48, parents=1, seed=11).data
    table = pd.DataFrame(x, columns=list("abcd")).assign(a=np.exp(x[:, 0]), d=np.sign(x[:, 3]))
    table.loc[5, "b"] = 40
    table["who"] = [f"s{row // 12}_{row}" for row in range(48)]
    design = dw.Design(subject="who", subject_separator="_")
    adjust = dw.Adjust({"a": "power"}, outliers=True)
    return dw.fit(table, method="exact", adjust=adjust, design=design)


def _plain_tables():
    x = dw.simulate(5, 40, parents=2, weights=(0.3, 0.9), signed=True, seed=11).data
    x = x * [1, 10, 0.1, 3, 50] + [0, -5, 2, 100, 7]
    frame = pd.DataFrame(x, columns=["age", "dose, mg", "Größe", "-log10p", "β"])
    order, scale = [2, 0, 4, 1, 3], np.eye(5) + 0.3
    knowledge = dict(tiers=[[1, 0], [2, 3, 4]], required=[(0, 4)], forbidden=[(1, 2)])
    by_edge = dw.Prior(edge_probability=np.linspace(0, 0.9, 25).reshape(5, 5))
    listed = [("age", "β", 0.95), ("Größe", "-log10p", 0)]
    gappy = frame.mask(np.eye(40, 5, dtype=bool))
    graded = frame.assign(age=pd.qcut(frame["age"], 3, ["low", "middle", "high"]))
    fit = partial(partial, dw.fit)
    return {
        "average": fit(frame, order, effort=0.1),
        "map": fit(frame, method="map", max_parents=2, effort=0.1, **knowledge),
        "exact": fit(frame, order, "exact", dw.Prior(np.arange(1.0, 6), 1.5, 4, 0.3)),
        "shotgun": fit(frame, order, dw.Shotgun(steps=10, keep=3)),
        "lasso": fit(frame, order, dw.Lasso(0.5)),
        "learned-order": fit(frame, "learn", effort=0.1),
        "best-order": fit(frame, "learn", "map", effort=0.1),
        "exact-over-orders": fit(frame, "learn", "exact", **knowledge),
        "beta-prior": fit(frame, prior=dw.Prior(edge_beta=(1, 3)), effort=0.1),
        "full-scale": fit(frame, order, prior=dw.Prior(scale, 2, 3.5), effort=0.1),
        "covariance": fit(frame.cov(), order, "exact", dw.Prior(), n=40),
        "unnamed": fit(x, order, effort=0.1, dtype="float32"),
        "raw-zero-mean": fit(frame, None, "exact", dw.Prior(), "zero", False),
        "dropped-rows": fit(gappy, method="map", prior=dw.Prior(), drop_missing=True),
        "wide": fit(x[:4], method="exact", prior=dw.Prior(0.1, b=5)),
        "edge-priors": fit(frame, order, "exact", by_edge, edge_priors=listed),
        "repaired": fit(gappy, adjust=dw.Adjust("power", True, True, 1), effort=0.01),
        "integer-labels": fit(frame.set_axis([1, 2, 3, 4, 5], axis=1), None, "exact"),
        "ordered-category": fit(graded, method="exact"),
    }


def _studies():
    study, everything = partial(partial, studies.fit, studies.study()), studies.PARTS["all"]
    diary = partial(partial, _fit_diary)
    series = dict(covariates=["batch", "age"], time="day")
    levels = dict(categorical=["treated", "visit", "dose", "site"], subject="patient")
    auto = dict(adjust="auto", effort=0.01)
    set_in_a = np.arange(90)[:, None] % 4 == [0, -1, -1]
    return {
        "study": study(everything, effort=0.01),
        "chains-over-orders": study(
            everything, order="learn", effort=0.01, adjust=dw.Adjust(factors=1)
        ),
        "one-series": study(dict(covariates=["age"], time="day", lags=2), method="exact"),
        "pictures": _with_pictures,
        "lags-and-covariates": diary(series),
        "lags-and-covariates-over-orders": diary(series, order="learn", method="exact"),
        "lags-and-subjects": diary(series | dict(subject="patient")),
        "lags-without-time": diary(dict(lags=1)),
        "marked-targets": lambda: dw.fit(
            _diary()[0], method="exact", design=dw.Design(intervention=set_in_a)
        ),
        "levels-of-a-frame": diary(levels),
        "levels-of-a-file": diary(levels, as_file=True),
        "dates-and-trend": diary(dict(covariates=["date", "treated"], time="date")),
        "dates-of-a-file": diary(dict(covariates=["written"], time="written"), as_file=True),
        "durations": diary(dict(time="elapsed")),
        "logs-and-ranks": diary(
            {}, change=_skewed, method="exact", adjust=dw.Adjust({"a": "log", "c": "rank"})
        ),
        "outliers-clean": diary({}, method="exact", adjust=dw.Adjust(outliers=True)),
        "auto-clean": diary({}, **auto),
        "auto-wild": diary({}, change=_spoiled, **auto),
        "auto-series-clean": diary(series, **auto),
        "auto-series-wild": diary(series, change=_spoiled, **auto),
        "seasons-and-long-steps": diary(
            dict(covariates=["batch", "age"], time="date", period="week", max_gap="2days")
        ),
        "trend-and-absorbed-levels": diary(dict(covariates=["date", "batch"])),
        "seldom-together": diary(
            {}, change=_in_halves, adjust=dw.Adjust(missing=True), effort=0.01
        ),
    }


def models():
    """A function for each name, which fits that model."""
    return _plain_tables() | _studies()
