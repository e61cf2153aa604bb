"""From a table to its sufficient statistics, in one pass."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables.table import Table
from dagw_jax.tables.triangles import square_matrix

MOST_VARIABLES = 100_000
FEWEST_ROWS = 3
_COLLINEAR = 1e-7  # a residual this small, relative to the column, counts as none


class Statistics(NamedTuple):
    """The model sees `(x - location) / spread`, whose scatter matrix is `rows.T @ rows`."""

    rows: np.ndarray
    location: np.ndarray
    spread: np.ndarray
    count: int  # type: ignore[assignment]
    degrees: int

    def reordered(self, order: np.ndarray) -> "Statistics":
        """The statistics of the variables `order`."""
        return Statistics(self.rows[:, order], self.location[order], self.spread[order], *self[3:])


def check_size(count: int, size: int) -> None:
    """Raise unless a table of `count` rows and `size` columns can be fitted."""
    if not 1 <= size <= MOST_VARIABLES:
        raise ValueError(
            f"The data have {size:,} variables; give 1 to {MOST_VARIABLES:,}. "
            "If the variables are in rows, transpose the table."
        )
    if count < FEWEST_ROWS:
        raise ValueError(f"Too few rows: the data have {count}, and a fit needs {FEWEST_ROWS}.")


def _complete_chunks(table: Table, columns: np.ndarray, drop_missing: bool) -> Iterator[np.ndarray]:
    for chunk in table.cells.blocks(fewest_rows=4 * len(columns)):
        if not np.isfinite(chunk).all():
            if np.isinf(chunk).any() or not drop_missing:
                raise _unusable_cells(table, drop_missing)
            chunk = chunk[~np.isnan(chunk).any(axis=1)]
        if len(chunk):
            yield np.take(chunk, columns, axis=1)


def _unusable_cells(table: Table, drop_missing: bool) -> ValueError:
    parts = []
    if infinite := table.describe(np.isinf):
        parts.append(f"Infinite values in {infinite}. Correct or remove them.")
    if not drop_missing and (missing := table.describe(np.isnan)):
        parts.append(
            f"Missing values in {missing}. Fill them in, or leave out those rows "
            "with drop_missing=True (--drop-missing)."
        )
    return ValueError(" ".join(parts))


def summarise(
    table: Table, columns: np.ndarray, mean: str, standardize: bool, drop_missing: bool
) -> tuple[Statistics, list[str]]:
    """The statistics of `table`'s `columns`, in that order, and warnings about them.

    Chunks of rows are merged by QR, so neither large offsets nor collinearity cost digits.
    """
    size = len(columns)
    count, center = 0, np.zeros(size)
    rows: Any = np.zeros((0, size))
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    origin = np.zeros(size)
    for chunk in _complete_chunks(table, columns, drop_missing):
        origin = chunk[0].copy() if not count else origin
        low, high = np.minimum(low, chunk.min(axis=0)), np.maximum(high, chunk.max(axis=0))
        chunk = chunk - origin
        shift, total = chunk.mean(axis=0) - center, count + len(chunk)
        between = [np.sqrt(count * len(chunk) / total) * shift] if count else []
        rows = np.vstack([rows, chunk - (center + shift), *between])
        rows = np.linalg.qr(rows, mode="r") if len(rows) > size else rows
        count, center = total, center + shift * len(chunk) / total
    check_size(count, size)
    names = np.array(table.names, object)[columns]
    if (constant := high - low <= 4 * np.spacing(np.maximum(abs(low), abs(high)))).any():
        raise ValueError(f"These columns are constant: {listing(names[constant])}. Drop them.")
    if (extreme := (high - low > 1e140) | (high - low < 1e-140)).any():
        raise ValueError(f"The squares of {listing(names[extreme])} do not fit float64. Rescale.")
    statistics, notes = _finish(rows, origin + center, count, names, mean, standardize)
    if dropped := table.shape[0] - count:
        notes.insert(0, f"Left out {dropped} of {table.shape[0]} rows for missing values.")
    return statistics, notes


def summarise_covariance(
    table: Table, columns: np.ndarray, count: int, mean: str, standardize: bool
) -> tuple[Statistics, list[str]]:
    """The statistics behind a sample covariance matrix, with divisor `count - 1` and zero means."""
    matrix, names = square_matrix(table), np.array(table.names, object)
    check_size(count, len(matrix))
    if (constant := np.diagonal(matrix) <= 0).any():
        raise ValueError(f"These variances are not positive: {listing(names[constant])}.")
    matrix = matrix[np.ix_(columns, columns)]
    deviation = np.sqrt(np.diagonal(matrix))
    correlation = matrix / np.outer(deviation, deviation)
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise ValueError(
            "The covariance matrix is not symmetric. Order its rows as its columns; to give one "
            "triangle, leave the other empty and not zero."
        )
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-8 * values[-1]:
        raise ValueError(
            f"The covariance matrix is not positive semidefinite (eigenvalue {values[0]:.2g} of "
            "the correlations). Compute it from complete rows, and do not round it."
        )
    kept = values > 1e-14 * values[-1]
    rows = (vectors[:, kept] * np.sqrt(values[kept] * (count - 1))).T * deviation
    return _finish(rows, np.zeros(len(matrix)), count, names[columns], mean, standardize)


def _finish(
    rows: np.ndarray, center: np.ndarray, count: int, names: np.ndarray, mean: str, scaled: bool
) -> tuple[Statistics, list[str]]:
    lengths = np.linalg.norm(rows, axis=0)
    notes = _collinearity(rows / lengths, count, names)
    spread = lengths / np.sqrt(count - 1) if scaled else np.ones(len(names))
    if mean == "zero" and not scaled:
        rows, center = np.vstack([rows, np.sqrt(count) * center]), np.zeros(len(names))
    return Statistics(rows / spread, center, spread, count, count - (mean == "unknown")), notes


def _collinearity(unit: np.ndarray, count: int, names: np.ndarray) -> list[str]:
    groups = []
    if count - 1 > len(names):
        padded = np.pad(unit, ((0, max(len(names) - len(unit), 0)), (0, 0)))
        pivots = np.abs(np.diagonal(np.linalg.qr(padded, mode="r")))
        for column in np.flatnonzero(pivots < _COLLINEAR)[:20]:
            weights = np.linalg.lstsq(unit[:, :column], unit[:, column], rcond=_COLLINEAR)[0]
            groups.append([*np.flatnonzero(np.abs(weights) > 1e-5), column])
    else:
        # With so few rows every column is a combination of others, so look for copies only.
        # Copies are neighbours once the columns are sorted along any fixed direction.
        order = np.argsort(np.abs(np.cos(np.arange(len(unit))) @ unit))
        cosines = np.abs(np.sum(unit[:, order[1:]] * unit[:, order[:-1]], axis=0))
        groups = [sorted(order[i : i + 2]) for i in np.flatnonzero(cosines > 1 - _COLLINEAR**2)]
    if not groups:
        return []
    shown = "; ".join(listing(names[group]) for group in groups[:10])
    return [
        f"Duplicated or collinear columns: {shown}{'; and more' * (len(groups) > 10)}. The data "
        "cannot tell their edges apart, so consider dropping one from each group."
    ]
