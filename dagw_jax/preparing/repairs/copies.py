"""Rows that are near-copies of earlier ones."""

import numpy as np
from jaxtyping import Float
from scipy.special import chdtr

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.excerpt import Index
from dagw_jax.preparing.repairs.discoveries import SURE, discoveries

_MOST_COMPARED = 512  # rows, each with each
_ALIKE = 0.5  # the cosine of two rows


def unit_columns(table: Rows) -> Rows:
    centred = table - table.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 0, lengths, 1)


def independent_columns(unit: Rows) -> float:
    """How many uncorrelated columns would vary together as much as these do."""
    products = unit.T @ unit if len(unit) > unit.shape[1] else unit @ unit.T
    by_chance = np.trace(products) ** 2 / (len(unit) - 1)
    squares = max(np.sum(products**2) - by_chance, np.trace(products), 1)
    return max(float(np.trace(products) ** 2 / squares), 1)


def _log_frequencies(table: Rows) -> Float[np.ndarray, " n"]:
    """For each row, the mean log share of the rows that have its cell's value."""
    total = np.zeros(len(table))
    for column in table.T:
        _, value, counts = np.unique(column, return_inverse=True, return_counts=True)
        total += np.log(counts[value] / len(table))
    return total / table.shape[1]


def alike_rows(table: Float[np.ndarray, "n p"]) -> Index:
    """The later ones of rows that are closer than independent rows come."""
    unit = unit_columns(table)
    freedom = independent_columns(unit)
    rows = unit[:_MOST_COMPARED]
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.where(lengths > 0, lengths, 1)
    cosines = rows @ rows.T
    later, earlier = np.nonzero(np.tril(cosines > _ALIKE, -1))
    # Between rows of one length, the squared distance is about a chi-square.
    p_values = chdtr(freedom - 1, (freedom - 1) * np.maximum(1 - cosines[later, earlier], 0))
    # Rows of common values, such as zeros, are alike by chance however close they are.
    if len(later):
        frequencies = _log_frequencies(table)
        by_ties = np.exp(freedom * np.maximum(frequencies[later], frequencies[earlier]))
        p_values = np.maximum(p_values, by_ties)
    return np.unique(later[discoveries(p_values, SURE, len(rows) * (len(rows) - 1) // 2)])
