"""Everything that a `Fit` returns, as plain data."""

import dataclasses
import hashlib
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from tests.release.models import design_columns

ATTRIBUTES = (
    *("names", "order", "n", "settings", "stop_reason", "warnings", "diagnostics"),
    *("adjacency", "best_adjacency", "cpdag", "edges", "edge_probabilities"),
    *("mean", "covariance", "precision", "spread", "edge_priors"),
    *("direction_probabilities", "edge_errors", "checks", "was_checked", "adjustments"),
    *("filled", "design"),
)
DRAWS = 8000  # behind each of the `quartiles`


def plain(value):
    """In lists, dictionaries, numbers and text. Records lose their private fields."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        value = {name: getattr(value, name) for name in names}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def assert_same(found, recorded, place="answers"):
    """Equal to rounding. A dictionary may have gained keys."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_same(found[key], value, f"{place}[{key!r}]")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), place
        for index, pair in enumerate(zip(found, recorded)):
            assert_same(*pair, f"{place}[{index}]")
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=1e-8, abs=1e-10, nan_ok=True), place
    else:
        assert found == recorded, place


def _digest(array):
    return [list(array.shape), hashlib.sha256(array.astype("<i8").tobytes()).hexdigest()]


def _design_columns():
    """Three rows of the columns of `tests.design.studies` and of `tests.release.models`."""
    return design_columns(3).assign(
        batch=["u", "v", "u"], age=[30, 41, 52], who="s1", day=[4, 5, 6]
    )


def _frame(fit, rows):
    """With the design's columns, and without the past."""
    if fit.design is None:
        return pd.DataFrame(rows, columns=fit.names)
    size = len(fit.names) // (fit.design.lags + 1)
    frame = pd.DataFrame(rows[:, :size], columns=fit.names[:size])
    named = dict.fromkeys([*fit.design.covariates, fit.design.subject, fit.design.time])
    frame = frame.join(_design_columns()[[name for name in named if name]])
    return frame.assign(target=["", "b", ""]) if fit.design.targets else frame


def _new_rows(fit, has_gaps=False):
    size = len(fit.names)
    cells = np.arange(3 * size).reshape(3, size)
    return np.where(has_gaps & (cells % 4 == 1), np.nan, fit.mean + np.sin(cells))


def _given(fit, rows):
    return rows if fit.design is None else _frame(fit, rows)


def _from_a_file(fit, rows):
    with tempfile.TemporaryDirectory() as folder:
        _frame(fit, rows).to_csv(path := Path(folder) / "new.csv", index=False, na_rep="NA")
        return fit.read_table(path, header=True)


def _posterior(fit):
    with jax.enable_x64(True):
        law = fit.posterior
        return [law.dag.adjacency(), law.scale, law.alpha, law.log_normalizer()]


def _prior(prior):
    return [prior.scale, prior.c, prior.b, prior.edge_probability, prior.edge_beta]


def questions(fit):
    """A function for each answer that depends on no seed's draws."""
    rows, gaps = _new_rows(fit), _new_rows(fit, has_gaps=True)
    found = {name: partial(getattr, fit, name) for name in ATTRIBUTES}
    found |= {
        "posterior": lambda: _posterior(fit),
        "prior": lambda: _prior(fit.prior),
        "select": lambda: fit.select(0.3),
        "intervals": lambda: fit.intervals(0.9),
        "standardized_coefficients": fit.standardized_coefficients,
        "monte_carlo_errors": fit.monte_carlo_errors,
        "effects by name": lambda: fit.total_effects(fit.order[0], draws=1)[:, 0],
        "effects by position": lambda: fit.total_effects(1, draws=1)[:, 0],
        "log_likelihood": lambda: fit.log_likelihood(_given(fit, rows)),
        "predict": lambda: fit.predict(_given(fit, gaps), return_std=True),
        "predict from a file": lambda: fit.predict(_from_a_file(fit, gaps), return_std=True),
        "transform": lambda: fit.transform(_given(fit, rows)),
        "to_frame": lambda: dw.to_frame(fit).to_dict("list"),
    }
    if fit.adjustments.wild_cells:
        wild = gaps.copy()
        wild[1, 0] = 500
        found["predict beside a wild cell"] = lambda: fit.predict(_given(fit, wild))
    if fit.settings["method"] == "average":
        found["graph_draws"] = lambda: {k: _digest(v) for k, v in fit.graph_draws().items()}
    if fit.settings["method"] == "shotgun":
        found["top_graphs"] = lambda: fit.top_graphs
    return found


def answers(fit, names=None):
    """Those with these names, or all."""
    asked = questions(fit)
    return {name: plain(asked[name]()) for name in names or asked}


def _sampled(fit, seed):
    return np.quantile(fit.sample(DRAWS, seed), [0.25, 0.75], axis=0)


def _forecast(fit, data, seed):
    covariates = list(fit.design.covariates)
    future = _design_columns()[covariates] if covariates else None
    # Paths come in pairs, so there are twice as many as independent draws.
    return fit.forecast(data, 3, 0.5, future=future, draws=2 * DRAWS, seed=seed)[1:]


def quartiles(fit, seed=0):
    """A function for each answer that is drawn. It gives the lower and the upper quartiles."""
    found = {"sample": partial(_sampled, fit, seed)}
    if fit.design is not None and fit.design.lags:
        found["forecast"] = partial(_forecast, fit, None, seed)
        found["forecast of new rows"] = partial(_forecast, fit, _frame(fit, _new_rows(fit)), seed)
    return found
