"""A scikit-learn covariance estimator over `fit`. Needs the `sklearn` extra."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from dagw_jax._extras import require
from dagw_jax._numerics import plain_array
from dagw_jax.fitting.pipeline import fit
from dagw_jax.preparing.repairs.adjust import Adjust
from dagw_jax.scoring.prior import Prior
from dagw_jax.tables.columns import is_pandas
from dagw_jax.tables.frames import as_source
from dagw_jax.tables.names import Header
from dagw_jax.tables.reading import aligned, as_table
from dagw_jax.tables.table import Table

__all__ = ["DagWishartCovariance"]

_covariance = require("sklearn.covariance", "sklearn")
_validation = require("sklearn.utils.validation", "sklearn")


def _has_names(data: Any) -> bool:
    return (
        isinstance(data, (Table, Mapping)) or hasattr(data, "columns") or hasattr(data, "var_names")
    )


def _with_numbers_parsed(frame: Any) -> Any:
    """A pandas frame with those columns converted that scikit-learn would take for numbers."""
    parsed = frame.copy(deep=False)
    for position, kind in enumerate(frame.dtypes):
        if kind.kind == "O" and not getattr(kind, "ordered", False):
            with contextlib.suppress(TypeError, ValueError):
                parsed.isetitem(position, frame.iloc[:, position].astype(float))
    return parsed


def _counted(size: int) -> tuple[str, ...]:
    """The names of a frame that was made from an array, and that the estimator treats as one."""
    return tuple(map(str, range(size)))


class DagWishartCovariance(_covariance.EmpiricalCovariance):  # type: ignore[name-defined]
    """The posterior mean covariance of a Gaussian DAG model. The parameters are those of `fit`.

    After fitting it has `location_`, `covariance_`, `precision_`, `adjacency_`,
    `edge_probabilities_`, and the whole `Fit` as `fit_`. `score` is the mean log likelihood.
    With an `adjust` that draws missing cells it takes NaN. Transformed columns have their location
    and covariance on the new scale, while `score` stays in the data's units.
    """

    store_precision = True
    # For estimators that were pickled without them.
    edge_priors: Any = ()
    tolerance: float | None = None
    adjust: Adjust | str | None = None
    _fitted_on_counted_labels = False

    def __init__(
        self,
        order: Sequence[Any] | str | None = None,
        method: Any = "average",
        prior: Prior | None = None,
        max_parents: int | None = None,
        tiers: Sequence[Sequence[Any]] | None = None,
        forbidden: Any = (),
        required: Any = (),
        effort: float = 1.0,
        seed: int = 0,
        edge_priors: Any = (),
        tolerance: float | None = None,
        adjust: Adjust | str | None = None,
    ) -> None:
        self.order, self.method, self.prior, self.max_parents = order, method, prior, max_parents
        self.tiers, self.forbidden, self.required = tiers, forbidden, required
        self.effort, self.seed, self.edge_priors = effort, seed, edge_priors
        self.tolerance, self.adjust = tolerance, adjust

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._takes_missing()
        return tags

    def _takes_missing(self) -> bool:
        return self.adjust.missing if isinstance(self.adjust, Adjust) else self.adjust == "auto"

    def _validated(self, X: Any, **options: Any) -> Any:
        """An array passes scikit-learn's checks. A table with names is left to `fit`'s own."""
        if _has_names(X):
            return _with_numbers_parsed(X) if is_pandas(X, "DataFrame") else X
        X = plain_array(X) if np.ma.is_masked(X) else X  # scikit-learn would drop the mask
        if self._takes_missing():
            options["ensure_all_finite"] = "allow-nan"
        return _validation.validate_data(self, X, accept_sparse="csr", dtype=np.float64, **options)

    def _new_rows(self, X: Any) -> Any:
        _validation.check_is_fitted(self)
        rows = self._validated(X, reset=False)
        if not _has_names(rows):
            return rows
        header = rows.header if isinstance(rows, Table) else as_source(rows).header
        counted = _counted(self.n_features_in_)
        if self._fitted_on_counted_labels and set(counted) <= set(header.numbered):
            return aligned(rows, Header(counted)).values
        if set(self.fit_.names) <= set(header.names):
            return rows
        # As in scikit-learn, labels that only count the columns are no names.
        has_names = header.named and header.numbered != counted
        if hasattr(self, "feature_names_in_") != has_names:
            message = "Only one of X and the fitted data has feature names, so positions decide."
            warnings.warn(message, stacklevel=3)
        return rows if has_names else as_table(rows).values

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to the rows of `X`; `y` is ignored."""
        if isinstance(self.edge_priors, Iterator):
            raise ValueError("edge_priors would be used up by the first fit. Make it a list.")
        table = as_table(self._validated(X, ensure_min_samples=3))
        self.n_features_in_ = size = table.shape[1]
        self._fitted_on_counted_labels = table.header.numbered == _counted(size)
        if self._fitted_on_counted_labels:
            table = dataclasses.replace(table, header=Header.unnamed(size))
        if table.header.named and not table.header.numbered:
            self.feature_names_in_ = np.array(table.names, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.fit_ = result = fit(table, **self.get_params(deep=False))
        self.location_, self.covariance_, self.precision_ = (
            result.mean,
            result.covariance,
            result.precision,
        )
        self.adjacency_, self.edge_probabilities_ = result.adjacency, result.edge_probabilities
        return self

    def score(self, X: Any = None, y: Any = None, *, X_test: Any = None) -> float:
        """The mean log likelihood of the rows of `X`, which the base class calls `X_test`."""
        rows = self._new_rows(X_test if X is None else X)
        return float(self.fit_.log_likelihood(rows).mean())

    def mahalanobis(self, X: Any) -> np.ndarray:
        """The squared Mahalanobis distance of the known cells of each row of `X`."""
        rows = self._new_rows(X)
        if not self.fit_.adjustments.statements:
            return 2 * (self.fit_.log_likelihood(self.fit_.mean) - self.fit_.log_likelihood(rows))
        gaps = (self.fit_.transform(rows) - self.location_) / self.fit_.spread
        precision = self.precision_ * np.outer(self.fit_.spread, self.fit_.spread)
        for row in np.flatnonzero(np.isnan(gaps).any(axis=1)):  # to their conditional means
            missing = np.isnan(gaps[row])
            pull = precision[missing] @ np.nan_to_num(gaps[row])
            gaps[row, missing] = -np.linalg.solve(precision[np.ix_(missing, missing)], pull)
        return np.sum(gaps @ precision * gaps, axis=1)
