"""Whether a column's edges are straight in its own units, or under a transform.

A skewed column may be a bent normal one, or a straight function of its parents with a skewed
error. A transform mends the first and bends the second, and under normal errors it wins in both.
So the two scales are compared by their likelihoods when each node's errors may have any law.

That likelihood is minus the entropy of the residuals, plus the log Jacobian. The Jacobian is the
difference between the column's entropies on the two scales. So a scale is judged by how much
entropy the parents take from the column, in which most of the estimator's bias cancels.
"""

import dataclasses
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax._numerics import scatter_root
from dagw_jax._streams import generator
from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.design.levelling import Levelling
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, is_short_and_wide
from dagw_jax.preparing.repairs.sketch import WINDOW, sketch

_MOST_ROWS = 10_000
_ROWS_PER_PARENT = 5
_TINY = 1e-9  # standard deviations
_CLEAR = 3.0  # standard errors, by which a column must gain to differ from the table's verdict
_VISIBLE_BEND = 3.0  # nats a family
_SWEEPS = 3
_DECIMALS = 6

Values = Float[np.ndarray, " n"]
Choice = Bool[np.ndarray, " p"]
"""Whether each column is transformed."""


def entropy(values: Values) -> float:
    """Vasicek's estimate from spacings, up to a term that depends only on the number of values."""
    reach = round(np.sqrt(len(values)))
    ordered = np.pad(np.sort(values), reach, mode="edge")
    spacings = ordered[2 * reach :] - ordered[: -2 * reach]
    return float(np.log(np.maximum(spacings, _TINY)).mean())


def _dither(column: Values, shares: Values) -> Values:
    """Moves that spread equal cells halfway to the next values, which gives them a density."""
    levels, level = np.unique(column, return_inverse=True)
    if len(levels) < 2:
        return np.zeros(len(column))
    halves = np.pad(np.diff(levels), 1, mode="edge") / 2
    return shares * halves[level + 1] - (1 - shares) * halves[level]


def _regressed(members: Rows) -> tuple[Values, Values, Bool[np.ndarray, " n"]]:
    """The centred last column and its residuals, in the complete rows; in none, if they are few."""
    is_known = ~np.isnan(members).any(axis=1)
    if is_known.sum() < max(FEWEST_JUDGED, _ROWS_PER_PARENT * members.shape[1]):
        return np.zeros(0), np.zeros(0), np.zeros_like(is_known)
    members = members[is_known] - members[is_known].mean(axis=0)
    parents, child = members[:, :-1], members[:, -1]
    slopes = np.linalg.lstsq(parents.T @ parents, parents.T @ child)[0]
    return child, child - parents @ slopes, is_known


@dataclasses.dataclass(frozen=True, eq=False)
class _Scales:
    """A table in its own units and transformed, after the columns of its past if it has one."""

    values: Float[np.ndarray, "2 n nodes"]  # NaN where a cell is unknown
    left: Float[np.ndarray, "2 n nodes"]  # by a design
    size: int  # of the present, which comes last
    _gains: dict[tuple[int, bytes], float] = dataclasses.field(default_factory=dict)

    @cached_property
    def families(self) -> list[Int[np.ndarray, " members"]]:
        """Of a graph of the transformed table: each node with parents, after those."""
        table, nodes = np.nan_to_num(self.left[1]), self.left.shape[2]
        graph = sketch(scatter_root(table - table.mean(axis=0)), len(table) - 1).graph
        present = range(nodes - self.size, nodes)
        families = [np.append(graph[node][graph[node] < nodes], node) for node in present]
        return [family for family in families if len(family) > 1]

    @cached_property
    def _shares(self) -> Float[np.ndarray, "n nodes"]:
        return generator(0).random(self.values.shape[1:])

    def _gain(self, family: np.ndarray, scales: np.ndarray) -> float:
        _, residuals, is_known = _regressed(self.left[scales, :, family].T)
        if not (count := len(residuals)):
            return 0.0
        column = self.values[scales[-1], is_known, family[-1]]
        moves = _dither(column, self._shares[is_known, family[-1]])
        return float(count * (entropy(column + moves) - entropy(residuals + moves)))

    def gain(self, families: list[np.ndarray], choice: Choice) -> float:
        """The log likelihood that these families gain by their edges, on the chosen scales."""
        total = 0.0
        for family in families:
            scales = choice[family % len(choice)].astype(int)
            if (key := (family[-1], scales.tobytes())) not in self._gains:
                self._gains[key] = self._gain(family, scales)
            total += self._gains[key]
        return total

    def bend(self, family: np.ndarray) -> float:
        """The log likelihood of normal errors that a family's edges lose by the transforms."""
        shares = []
        for table in self.left:
            child, residuals, _ = _regressed(table[:, family])
            shares.append((residuals @ residuals + _TINY) / (child @ child + _TINY))
        return len(child) / 2 * float(np.log(shares[1] / shares[0]))

    def error(self, families: int) -> float:
        """Roughly the standard error of a difference between two gains of this many families."""
        return float(np.sqrt(families * np.sqrt(self.left.shape[1])))


def _scales(tables: list[Rows], levelling: Levelling | None) -> _Scales:
    values = left = tables
    if levelling is not None:
        values = [levelling.study.side_by_side(table) for table in tables]
        left = [levelling.study.side_by_side(levelling.residuals(table)) for table in tables]
    # Sorted, so that the order of the rows decides neither the sample nor the dither.
    rows = np.lexsort(np.round(values[0], _DECIMALS).T)[:: len(values[0]) // _MOST_ROWS + 1]
    return _Scales(np.stack(values)[:, rows], np.stack(left)[:, rows], tables[0].shape[1])


def _improved(scales: _Scales, choice: Choice, is_open: Choice) -> Choice:
    """After changing, one by one, each open column that clearly gains by it."""
    touched: dict[int, list[np.ndarray]] = {int(column): [] for column in np.flatnonzero(is_open)}
    for family in scales.families:
        for column in touched.keys() & set(family % len(choice)):
            touched[column].append(family)
    for _ in range(_SWEEPS):
        for column, families in touched.items():
            other = choice ^ (np.arange(len(choice)) == column)
            lead = scales.gain(families, other) - scales.gain(families, choice)
            if lead > _CLEAR * scales.error(len(families)):
                choice = other
    return choice


def straight_columns(
    plain: Rows, bent: Rows, is_open: Choice, levelling: Levelling | None
) -> Choice:
    """The open columns that do better without their transforms.

    `plain` and `bent` are the standardised table without and with the transforms, with NaN in the
    same cells. One column's few edges say little, so all share the verdict of the first columns,
    unless their own edges clearly differ. Where edges do not tell, the transforms stay.
    """
    scales = _scales([plain[:, :WINDOW], bent[:, :WINDOW]], levelling)
    is_compared = is_open[:WINDOW]
    if scales.left.shape[1] < FEWEST_JUDGED:
        return np.zeros_like(is_open)
    families = [
        family for family in scales.families if is_compared[family % len(is_compared)].any()
    ]
    if is_short_and_wide(plain) and sum(map(scales.bend, families)) <= _VISIBLE_BEND * len(
        families
    ):
        return np.zeros_like(is_open)
    starts = ~is_compared, np.ones_like(is_compared)
    ends = [_improved(scales, start, is_compared) for start in starts]
    first_lead, lead = (
        (scales.gain(families, straight) - scales.gain(families, transformed))
        for straight, transformed in (starts, ends)
    )
    error = scales.error(len(families))
    # Where both starts lead to the same edges, the better start speaks for the other columns.
    is_straight = (lead if abs(lead) > error else first_lead) > error
    found = is_open & is_straight
    found[:WINDOW] = ~ends[0 if is_straight else 1]
    return found
