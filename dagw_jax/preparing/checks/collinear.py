"""The finding about columns that others determine by the way the table was made.

A graph with strong edges also has columns that others predict closely. So closeness alone is not
enough: a copy has to stand out from its next neighbours, and a sum has to have equal weights.
"""

import numpy as np
from jaxtyping import Float

from dagw_jax._numerics import scatter_root
from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.checks.shares import fixed_sums
from dagw_jax.preparing.excerpt import abridged
from dagw_jax.preparing.pictures import Picture, scatter
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED
from dagw_jax.preparing.repairs.sketch import WINDOW, sketch

_NEAR = 0.005  # the share of a column's variance that its copy, or the other parts, leave
_EXACT = 1e-12
_LARGEST_GROUP = 4  # of near-copies
_APART = 30  # times as far as the copy: the nearest column outside the largest group
_CROWDED = 0.1  # if this share of many columns has near neighbours, only exact copies stand out
_MANY = 1000
_EQUAL_WEIGHTS = 1.05  # the ratio of a sum's largest weight to its smallest
_ENOUGH_ROWS, _MOST_ROWS = 100, 0.75  # complete ones; among fewer, sums appear by chance
_BLOCK_CELLS = 2**20

Groups = list[tuple[int, ...]]


def _unexplained(
    table: Rows, known: np.ndarray | None, block: slice
) -> Float[np.ndarray, "block p"]:
    """One less the squared correlation, on the rows in which both columns are known."""
    products = table[:, block].T @ table
    if known is None:
        return 1 - products**2
    counts = known[:, block].T @ known
    sums = table[:, block].T @ known, known[:, block].T @ table
    squares = (table[:, block] ** 2).T @ known, known[:, block].T @ table**2
    first, second = (counts * square - total**2 for total, square in zip(sums, squares))
    is_told = (counts >= FEWEST_JUDGED) & (first > _EXACT) & (second > _EXACT)
    return 1 - (counts * products - sums[0] * sums[1]) ** 2 / np.where(
        is_told, first * second, np.inf
    )


def _near_copies(values: Rows) -> Groups:
    size = values.shape[1]
    known = ~np.isnan(values)
    table = np.where(known, values, 0)
    table = (table - table.sum(axis=0) / np.maximum(known.sum(axis=0), 1)) * known
    table /= np.maximum(np.linalg.norm(table, axis=0), _EXACT)
    weights = None if known.all() else known.astype(float)
    near: set[tuple[int, ...]] = set()
    exact: set[tuple[int, ...]] = set()
    crowd = 0
    step = max(_BLOCK_CELLS // size, 1)
    for first in range(0, size, step):
        distances = _unexplained(table, weights, slice(first, first + step))
        np.fill_diagonal(distances[:, first:], 1)
        for row in np.flatnonzero(distances.min(axis=1) < _NEAR).tolist():
            crowd += 1
            own = np.append(distances[row], np.ones(_LARGEST_GROUP))
            outside = np.partition(own, _LARGEST_GROUP - 1)[_LARGEST_GROUP - 1]
            for groups, limit in (near, min(_NEAR, outside / _APART)), (exact, 0):
                if copies := np.flatnonzero(own < max(limit, _EXACT)).tolist():
                    groups.add(tuple(sorted([first + row, *copies])))
    return sorted(exact if size > _MANY and crowd > _CROWDED * size else near)


def _sums(values: Rows) -> Groups:
    """Among complete rows: groups of three or more with a constant sum, or with their own total."""
    centred = values - values.mean(axis=0)
    variances = np.mean(centred**2, axis=0)
    if len(variances) > 2 and centred.sum(axis=1).var() < _NEAR * variances.mean():
        return [tuple(range(len(variances)))]
    spread = np.sqrt(np.where(variances > 0, variances, 1))[:WINDOW]
    model = sketch(scatter_root(centred[:, :WINDOW] / spread), len(values) - 1)
    groups = []
    for child in np.flatnonzero(model.variances < _NEAR).tolist():
        members = np.append(model.graph[child][model.graph[child] < len(spread)], child)
        weights = abs(model.whitening[:, [child]].toarray()[members, 0])
        is_part = weights > np.sqrt(_NEAR) * weights[-1]
        parts = (weights / spread[members])[is_part][:-1]
        if len(parts) > 1 and parts.max() < _EQUAL_WEIGHTS * parts.min():
            groups.append(tuple(members[is_part].tolist()))
    return groups


def _picture(look: Look, group: tuple[int, ...]) -> Picture:
    """The group's last column against its regression on the others."""
    values = np.where(look.survey.far_cells, np.nan, look.survey.plain.standardised)[:, group]
    values = values[~np.isnan(values).any(axis=1)]
    others = np.column_stack([np.ones(len(values)), values[:, :-1]])
    predicted = others @ np.linalg.lstsq(others, values[:, -1])[0]
    first, *_, last = look.tame.names(group)
    source = first if len(group) == 2 else "the rest of its group"
    across, up = (f"as predicted from {source}", predicted), (last, values[:, -1])
    caption = f"Each dot is a row, in standard deviations. On a line, {last!r} adds nothing new."
    return Picture(caption, (scatter("One column from the others", across, up),))


def collinear(look: Look) -> Finding | None:
    """Near-copies and near-constant sums."""
    survey = look.survey
    if len(survey.far_cells) < FEWEST_JUDGED:
        return None
    groups = _near_copies(np.where(survey.far_cells, np.nan, survey.scaled.standardised))
    values = np.where(survey.far_cells, np.nan, survey.plain.values)
    shares = fixed_sums(values, look.tame.columns)
    groups += shares
    is_complete = ~np.isnan(values).any(axis=1)
    if is_complete.sum() >= min(_ENOUGH_ROWS, _MOST_ROWS * len(values)):
        named = {column for group in shares for column in group}
        groups += [group for group in _sums(values[is_complete]) if named.isdisjoint(group[-1:])]
    if not groups:
        return None
    shown = abridged([look.tame.columns_text(group) for group in groups], len(groups), "; ")
    fault = (
        f"Duplicated columns, near-copies, or parts of a fixed sum or of a total: {shown}. Their "
        "edges show how the table was made, and they stand in for each other as parents."
    )
    remedy = "Drop one column of each group (--drop)."
    columns = sorted({column for group in groups for column in group})
    picture = _picture(look, groups[0])
    return Finding.of("collinear", fault, remedy, picture, look.tame.names(columns))
