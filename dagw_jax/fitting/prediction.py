"""The normal law of a new row, in the data's units and column order."""

from typing import NamedTuple

import numpy as np
import scipy.sparse  # SciPy loads scipy.linalg when `fill` first asks for it
from jaxtyping import Float

Rows = Float[np.ndarray, "rows p"]


class Predictive(NamedTuple):
    """Its precision is kept as a sparse factor, so nothing here builds a p x p matrix unasked."""

    mean: Float[np.ndarray, " p"]
    spread: Float[np.ndarray, " p"]
    whitening: scipy.sparse.csr_array  # W, where `W @ W.T` is the standardised precision
    variances: Float[np.ndarray, " p"]  # the standardised residual ones, in any order

    def precision(self) -> Float[np.ndarray, "p p"]:
        """The inverse of the covariance."""
        standardised = (self.whitening @ self.whitening.T).toarray()
        return standardised / np.outer(self.spread, self.spread)

    def _errors(self, values: Rows) -> Rows:
        """The whitened residuals, with a missing cell at its mean."""
        return np.nan_to_num((values - self.mean) / self.spread) @ self.whitening

    def log_density(self, values: Rows) -> Float[np.ndarray, " rows"]:
        """Of complete rows."""
        log_det = np.sum(np.log(2 * np.pi * self.variances) + 2 * np.log(self.spread))
        return -(log_det + np.sum(self._errors(values) ** 2, axis=1)) / 2

    def fill(self, values: Rows, deviations: Rows | None = None) -> None:
        """Replace each NaN by its conditional mean, and put its standard deviation beside it."""
        errors = self._errors(values)
        patterns, which = np.unique(np.isnan(values), axis=0, return_inverse=True)
        for index, missing in enumerate(map(np.flatnonzero, patterns)):
            if not len(missing):
                continue
            rows, part = np.flatnonzero(which.ravel() == index), self.whitening[missing]
            factor = scipy.linalg.cho_factor((part @ part.T).toarray())
            cells = np.ix_(rows, missing)
            shift = scipy.linalg.cho_solve(factor, part @ errors[rows].T).T
            values[cells] = self.mean[missing] - shift * self.spread[missing]
            if deviations is not None:
                variances = np.diagonal(scipy.linalg.cho_solve(factor, np.eye(len(missing))))
                deviations[cells] = np.sqrt(variances) * self.spread[missing]
