"""A scikit-learn covariance estimator over `fit`. Needs the `sklearn` extra."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from dagw_jax._extras import require
from dagw_jax.fitting.pipeline import fit
from dagw_jax.scoring.prior import Prior
from dagw_jax.tables.table import Table

__all__ = ["DagWishartCovariance"]

_covariance = require("sklearn.covariance", "sklearn")
_validation = require("sklearn.utils.validation", "sklearn")


class DagWishartCovariance(_covariance.EmpiricalCovariance):  # type: ignore[name-defined]
    """The posterior mean covariance of a Gaussian DAG model. The parameters are those of `fit`.

    After fitting it has `location_`, `covariance_`, `precision_`, `adjacency_`,
    `edge_probabilities_`, and the whole `Fit` as `fit_`. `score` is the mean log likelihood.
    """

    store_precision = True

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
    ) -> None:
        self.order, self.method, self.prior, self.max_parents = order, method, prior, max_parents
        self.tiers, self.forbidden, self.required = tiers, forbidden, required
        self.effort, self.seed = effort, seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to the rows of `X`; `y` is ignored."""
        values = _validation.validate_data(self, X, dtype=np.float64, ensure_min_samples=3)
        names = getattr(self, "feature_names_in_", None)
        table = Table(values, None if names is None else list(names))
        self.fit_ = result = fit(table, **self.get_params(deep=False))
        self.location_, self.covariance_, self.precision_ = (
            result.mean,
            result.covariance,
            result.precision,
        )
        self.adjacency_, self.edge_probabilities_ = result.adjacency, result.edge_probabilities
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log likelihood of the rows of `X`."""
        _validation.check_is_fitted(self)
        return float(
            self.fit_.log_likelihood(_validation.validate_data(self, X, reset=False)).mean()
        )
