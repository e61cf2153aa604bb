"""Intervals for the effects between columns that few or no rows have both of."""

import warnings

import numpy as np
from jaxtyping import Float

from dagw_jax.fitting.record import Record
from dagw_jax.gaussian.fixed_effects import Index
from dagw_jax.preparing.overlap import least_half_widths


def widened(
    record: Record,
    ends: Float[np.ndarray, "pairs 2"],
    means: Float[np.ndarray, " pairs"],
    pairs: tuple[Index, Index],
    level: float,
) -> Float[np.ndarray, "pairs 2"]:
    """Standardised intervals for (cause, outcome) nodes, as wide as their shared rows call for."""
    if record.overlap is None:
        return ends
    cause, outcome = pairs
    could_be_cause = cause < outcome
    if record.outcome.averages_orders:
        could_be_cause |= outcome >= record.roots
    lengths = np.linalg.norm(record.statistics.rows, axis=0)
    halves = least_half_widths(
        record.overlap, record.columns[cause], record.columns[outcome], level
    )
    halves *= could_be_cause * lengths[outcome] / lengths[cause]
    if halves.any():
        warnings.warn(
            "Few or no rows have both ends of some of these pairs, so their intervals are wide "
            "and their estimates say little. See Fit.warnings.",
            stacklevel=3,
        )
    widest = np.minimum(ends[:, 0], means - halves), np.maximum(ends[:, 1], means + halves)
    return np.where(halves[:, None] > 0, np.column_stack(widest), ends)
