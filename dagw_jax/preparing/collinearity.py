"""Columns that are copies or exact combinations of others."""

import numpy as np
from jaxtyping import Float

from dagw_jax._numerics import listing

COLLINEAR_NOTE = "Duplicated or collinear columns"  # how the warning begins
_COLLINEAR = 1e-7  # a residual this small, relative to the column, counts as none
_INVOLVED = 1e-5  # the least weight of a column that is named as part of a combination
_GROUPS_SHOWN = 10


def _combinations(unit: Float[np.ndarray, "m p"]) -> list[list[int]]:
    """Each column that earlier ones determine, after those columns."""
    missing_rows = max(unit.shape[1] - len(unit), 0)
    square = np.pad(unit, ((0, missing_rows), (0, 0)))
    pivots = np.abs(np.diagonal(np.linalg.qr(square, mode="r")))
    groups = []
    for column in np.flatnonzero(pivots < _COLLINEAR)[: _GROUPS_SHOWN + 1]:
        weights = np.linalg.lstsq(unit[:, :column], unit[:, column], rcond=_COLLINEAR)[0]
        groups.append([*np.flatnonzero(np.abs(weights) > _INVOLVED), column])
    return groups


def _copies(unit: Float[np.ndarray, "m p"]) -> list[list[int]]:
    """Copies are neighbours once the columns are sorted along any fixed direction."""
    direction = np.cos(np.arange(len(unit)))
    order = np.argsort(np.abs(direction @ unit))
    cosines = np.abs(np.sum(unit[:, order[1:]] * unit[:, order[:-1]], axis=0))
    return [sorted(order[i : i + 2]) for i in np.flatnonzero(cosines > 1 - _COLLINEAR**2)]


def collinearity_notes(unit: Float[np.ndarray, "m p"], count: int, names: np.ndarray) -> list[str]:
    """A warning, if one is due, for centred columns of unit length from `count` rows."""
    # With few rows every column is a combination of others, so only copies say anything.
    groups = _combinations(unit) if count - 1 > len(names) else _copies(unit)
    if not groups:
        return []
    shown = [listing(names[group]) for group in groups[:_GROUPS_SHOWN]]
    if len(groups) > _GROUPS_SHOWN:
        shown.append("and more")
    return [
        f"{COLLINEAR_NOTE}: {'; '.join(shown)}. The data cannot tell their edges "
        "apart, so consider dropping one from each group."
    ]
