"""Clean studies, which cross all parts of a design. `python -m benchmarks.studies clean`

The model holds in each, and all that moves its rows is declared. So any finding or repair is a
false alarm.
"""

import collections
from typing import NamedTuple

import numpy as np
import pandas as pd

import dagw_jax as dw
from benchmarks.studies.ledger import show

REPORTED_SEEDS = range(10_000, 10_500)  # nothing was tuned on these
COVARIATES = "batch", "age", "trend", "season"
LABELS = {
    "text": lambda codes: [f"s{code}" for code in codes],
    "long integers": lambda codes: 20240101000000000 + codes,
    "floats": lambda codes: (codes / 10).astype(np.float32),
    "dates": lambda codes: pd.Timestamp("2020-01-01") + pd.to_timedelta(codes, "D"),
    "categories": lambda codes: pd.Categorical(codes),
}
_BURN_IN = 30  # rows before each series
_WEEK = 7


class Recipe(NamedTuple):
    size: int
    count: int
    covariates: tuple[str, ...]
    repeats: int  # rows of a subject; 0 for no subjects
    lags: int
    memory: float  # the largest weight on a variable's own last value
    intervenes: bool
    missing: float  # the share of the cells
    nuisance: float  # the size of the covariates' and the subjects' effects, where noise has 1
    has_units: bool
    labels: str
    has_dates: bool
    learns_order: bool


class CleanStudy(NamedTuple):
    recipe: Recipe
    table: pd.DataFrame
    bare: pd.DataFrame  # the same without the effects of the covariates and the subjects
    design: dw.Design
    order: list[str] | str

    def fit(self, table=None, **options):
        """Of the study, or of another version of its table."""
        options.setdefault("adjust", dw.Adjust(missing=True) if self.recipe.missing else None)
        table = self.table if table is None else table
        return dw.fit(table, self.order, design=self.design, **options)


def _recipe(rng, sizes):
    def choice(*options):
        return options[rng.integers(len(options))]

    lags = choice(0, 0, 1, 1, 2)
    return Recipe(
        size=choice(*sizes),
        count=choice(120, 240, 600),
        covariates=tuple(name for name in COVARIATES if rng.random() < 0.35),
        repeats=choice(0, 0, 30, 60) if lags else choice(0, 0, 2, 4, 30),
        lags=lags,
        memory=choice(0.3, 0.7, 1.0),
        intervenes=choice(False, False, True),
        missing=choice(0, 0, 0.05, 0.1, 0.3),
        nuisance=choice(1, 3, 30),
        has_units=choice(False, True),
        labels=choice(*LABELS),
        has_dates=choice(False, True),
        learns_order=choice(False, True),
    )


def _signed(rng, low, high, shape):
    return rng.uniform(low, high, shape) * rng.choice([-1, 1], shape)


def _series(rng, recipe, targets):
    """A row for each of the `targets`, which are (subjects, times); -1 sets nothing."""
    size = recipe.size
    weights = np.triu(rng.random((size, size)) < 2 / size, 1) * _signed(rng, 0.4, 0.9, (size, size))
    memory = np.zeros(size)
    if recipe.lags:  # the first variable has the whole memory, and at 1 is a random walk
        memory = np.append(recipe.memory, rng.uniform(0, min(recipe.memory, 0.8), size - 1))
    targets = np.pad(targets, ((0, 0), (_BURN_IN, 0)), constant_values=-1)
    x = np.zeros((*targets.shape, size))
    for time, node in np.ndindex(x.shape[1:]):
        noise = rng.standard_normal(len(x))
        caused = x[:, time] @ weights[:, node] + memory[node] * x[:, time - 1, node]
        x[:, time, node] = np.where(targets[:, time] == node, -3, caused) + noise
    return x[:, _BURN_IN:].reshape(-1, size)


def _circumstances(rng, recipe, subject, day):
    """The design's columns, the arguments that declare them, and the regressors behind them."""
    label, count = LABELS[recipe.labels], recipe.count
    columns, declared, regressors = {}, collections.defaultdict(list), [np.zeros((count, 0))]
    if recipe.repeats:
        columns["who"], declared["subject"] = label(subject), "who"
        regressors.append(np.eye(subject.max() + 1)[subject])
    if "batch" in recipe.covariates:
        batch = rng.integers(rng.choice([2, 3, 8]), size=count)
        columns["batch"], declared["categorical"] = label(batch), ["batch"]
        regressors.append(np.eye(batch.max() + 1)[batch])
    if "age" in recipe.covariates:
        age = rng.standard_normal(count)
        columns["age"] = 50 + 10 * age
        declared["covariates"].append("age")
        regressors.append(age[:, None])
    if "trend" in recipe.covariates:
        declared["covariates"].append("day")
        regressors.append(day[:, None] / day.std())
    if "season" in recipe.covariates:
        declared["period"] = "week" if recipe.has_dates else _WEEK
        regressors.append(np.eye(_WEEK)[day % _WEEK])
    if recipe.lags or {"trend", "season"} & set(recipe.covariates):
        columns["day"] = LABELS["dates"](day) if recipe.has_dates else day
        declared |= {"time": "day", "lags": recipe.lags}
    return columns, declared, np.hstack(regressors)


def clean_study(seed, sizes=(4, 6), **changes):
    """The seed's own recipe, with any of its fields changed."""
    rng = np.random.default_rng(seed)
    recipe = _recipe(rng, sizes)._replace(**changes)
    size, count = recipe.size, recipe.count
    names = np.array([f"v{node}" for node in range(size)])
    subject, day = np.divmod(np.arange(count), recipe.repeats or count)
    is_set = recipe.intervenes & (rng.random(count) < 0.2)
    targets = np.where(is_set, rng.choice(size, 2, replace=False)[rng.integers(2, size=count)], -1)
    x = _series(rng, recipe, targets.reshape(subject.max() + 1, -1))

    columns, declared, regressors = _circumstances(rng, recipe, subject, day)
    if recipe.intervenes:
        columns["target"], declared["intervention"] = np.where(is_set, names[targets], ""), "target"
    effects = recipe.nuisance * regressors @ rng.standard_normal((regressors.shape[1], size))
    x[rng.random(x.shape) < recipe.missing] = np.nan
    units = 10.0 ** (recipe.has_units * rng.uniform(-4, 4, size))
    origins = recipe.has_units * rng.uniform(-1000, 1000, size)

    def table(values):
        return pd.DataFrame((values + origins) * units, columns=names).assign(**columns)

    order = "learn" if recipe.learns_order else names.tolist()
    return CleanStudy(recipe, table(x + effects), table(x), dw.Design(**declared), order)


def alarms(study):
    """The kinds of finding of `check`, and those of finding and of repair in a fit under "auto"."""
    fit = study.fit(adjust="auto", effort=0.05)
    repairs = "transforms", "wild_rows", "wild_cells", "codes", "factors"
    made = {name for name in repairs if getattr(fit.adjustments, name)}
    findings = (*dw.check(study.table, study.design), *fit.checks)
    return sorted(made | {finding.kind for finding in findings})


def run():
    alarmed, kinds = 0, collections.Counter()
    for seed in REPORTED_SEEDS:
        study = clean_study(seed)
        if found := alarms(study):
            alarmed += 1
            kinds.update(found)
            print(f"Seed {seed}: {', '.join(found)} in {study.recipe}", flush=True)
    listed = ", ".join(f"`{kind}` in {count}" for kind, count in kinds.most_common())
    verdict = f"Of {len(REPORTED_SEEDS)} clean studies, {alarmed} have a finding or a repair"
    show("clean", f"{verdict}: {listed}." if alarmed else f"{verdict}.")
