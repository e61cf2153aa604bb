"""Tuning the columns' powers together, by gradient through the marginal likelihood of a graph.

The objective is the log marginal likelihood of the transformed and standardised table under a
vague prior, plus the log Jacobian of its known cells. Its gradient is written out, since compiling
one would take longer than all the steps do.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.graphs.padding import Parents
from dagw_jax.preparing.repairs.transforms import Power
from dagw_jax.search.blocks import families_by_size, log_pivots
from dagw_jax.search.completion import Completion

SCALE = 1e-6  # of the prior, for a standardised column. Its shapes are the paper's

# The anchor in first widths, the log width and the exponent have normal priors around their first
# values. Without them, an anchor on one cell and a vanishing width would have no bound.
_PRIOR_DEVIATIONS = np.array([4.0, 1.0, 0.5])
_STEPS = 25
_FARTHEST, _WALL = 8, 1e30  # prior deviations, and the loss beyond them, where powers overflow
_LEAST_EXPONENT = 1e-4  # in the derivative, which divides by it

Moves = Float[np.ndarray, "3 tuned"]
"""From the first powers, in the priors' coordinates."""


class _Images(NamedTuple):
    """The tuned columns under some powers. Unknown cells hold zeros."""

    standardised: Float[np.ndarray, "n tuned"]
    log_jacobian: Float[np.ndarray, " tuned"]
    # Derivatives in the moves:
    of_standardised: Float[np.ndarray, "3 n tuned"]
    of_log_slopes: Float[np.ndarray, "3 n tuned"]
    of_log_jacobian: Moves


def least_widths(values: Float[np.ndarray, "n tuned"]) -> Float[np.ndarray, " tuned"]:
    """For a column with ties, the gap from its commonest value to the next; else 0.

    A narrower power would gain without end from a spike of density on that value.
    """
    widths = np.zeros(values.shape[1])
    for place, column in enumerate(values.T):
        distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if counts.max() > 1 and len(distinct) > 1:
            widths[place] = np.partition(abs(distinct - distinct[counts.argmax()]), 1)[1]
    return widths


def _graph_evidence(
    left: Rows, degrees: int, graph: Parents, scale: Float[np.ndarray, " p"]
) -> tuple[float, scipy.sparse.csr_array]:
    """The log marginal likelihood up to a constant; and G, for its gradient `-left @ G`."""
    size = len(graph)
    shape = (degrees + 1) / 2
    total, parts = 0.0, []
    for alike in families_by_size(left, scale, np.arange(size), graph):
        pivots = log_pivots(alike.posterior)
        total -= pivots[:, :-1].sum() / 2 + shape * pivots[:, -1].sum()
        # The last pivot is the determinant of the family over that of its parents.
        slopes = 2 * shape * np.linalg.inv(alike.posterior)
        slopes[:, :-1, :-1] += (1 - 2 * shape) * np.linalg.inv(alike.posterior[:, :-1, :-1])
        first, second = np.broadcast_arrays(alike.members[:, :, None], alike.members[:, None, :])
        parts.append((slopes.ravel(), first.ravel(), second.ravel()))
    entries, *places = map(np.concatenate, zip(*parts))
    return total, scipy.sparse.csr_array((entries, places), (size, size))


@dataclasses.dataclass(frozen=True, eq=False)
class PowerObjective:
    """A function of some columns' powers. Unknown cells and the factors stay as they were drawn."""

    values: Float[np.ndarray, "n tuned"]  # in their own units
    columns: Int[np.ndarray, " tuned"]
    first: Power
    completion: Completion  # of the whole standardised table
    graph: Parents
    least_width: Float[np.ndarray, " tuned"] | float = 0.0  # below the first; see `least_widths`

    @cached_property
    def _known(self) -> np.ndarray:
        return ~self.completion.unknown[:, self.columns]

    @cached_property
    def _counts(self) -> np.ndarray:
        return self._known.sum(axis=0)

    def powers(self, moves: Moves) -> Power:
        """Where these moves lead."""
        anchor, width, exponent, pivot = self.first
        new_width = self.least_width + (width - self.least_width) * np.exp(moves[1])
        return Power(anchor + moves[0] * width, new_width, exponent + moves[2], pivot)

    def _centred(self, cells: np.ndarray) -> np.ndarray:
        cells = cells * self._known
        return (cells - cells.sum(axis=-2, keepdims=True) / self._counts) * self._known

    def _images(self, power: Power) -> _Images:
        rate = np.copysign(np.maximum(abs(power.exponent), _LEAST_EXPONENT), power.exponent)
        distance = np.where(self._known, self.values - power.anchor, 0) / power.width
        angle, stretch = np.arcsinh(distance), np.hypot(1, distance)
        sinh = np.sinh(rate * angle)
        cosh = np.hypot(1, sinh)
        log_slopes = np.log(cosh / stretch / power.width)

        of_log_width = 1 - self.least_width / power.width
        of_angle = np.stack(
            [-self.first.width / power.width / stretch, -distance / stretch * of_log_width]
        )
        of_images = np.stack([*(cosh * of_angle), (angle * cosh - sinh / rate) / rate])
        by_anchor, by_width = (rate * sinh / cosh - distance / stretch) * of_angle
        of_log_slopes = (
            np.stack([by_anchor, by_width - of_log_width, angle * sinh / cosh]) * self._known
        )

        images = self._centred(sinh / rate)
        spread = np.sqrt(np.sum(images**2, axis=0) / self._counts) + np.finfo(float).tiny
        standardised, of_images = images / spread, self._centred(of_images) / spread
        of_log_spread = np.sum(of_images * standardised, axis=1) / self._counts
        return _Images(
            standardised=standardised,
            log_jacobian=np.sum(log_slopes * self._known, axis=0) - self._counts * np.log(spread),
            of_standardised=of_images - of_log_spread[:, None] * standardised,
            of_log_slopes=of_log_slopes,
            of_log_jacobian=of_log_slopes.sum(axis=1) - self._counts * of_log_spread,
        )

    @cached_property
    def _drawn(self) -> Float[np.ndarray, "n tuned"]:
        """The unknown cells, standardised as the known ones are."""
        cells = self.completion.table[:, self.columns]
        center = np.sum(cells * self._known, axis=0) / self._counts
        spread = np.sqrt(np.sum(self._centred(cells) ** 2, axis=0) / self._counts)
        return np.where(self._known, 0, (cells - center) / spread)

    @cached_property
    def _scale(self) -> Float[np.ndarray, " p"]:
        return SCALE * np.maximum(np.mean(self.completion.table**2, axis=0), 1)

    def _left(self, images: _Images) -> Rows:
        table = self.completion.table.copy()
        table[:, self.columns] = images.standardised + self._drawn
        return self.completion.projected(table)

    def _evidence(self, left: Rows) -> tuple[float, scipy.sparse.csr_array]:
        return _graph_evidence(left, self.completion.degrees, self.graph, self._scale)

    def __call__(self, moves: Moves) -> tuple[float, Moves]:
        """The value and the gradient, without the priors of the moves."""
        images = self._images(self.powers(moves))
        left = self._left(images)
        evidence, slopes = self._evidence(left)
        through_table = -np.sum((left @ slopes)[:, self.columns] * images.of_standardised, axis=1)
        share = self.completion.free_share  # as many cells pay as the evidence counts
        value = evidence + share * images.log_jacobian.sum()
        return value, through_table + share * images.of_log_jacobian

    def curvatures(self) -> Float[np.ndarray, "tuned 3 3"]:
        """Of each column by itself at its first power, roughly, after Gauss and Newton."""
        images = self._images(self.first)
        precision = self._evidence(self._left(images))[1].diagonal()[self.columns]
        of_table = np.einsum("anp,bnp->pab", images.of_standardised, images.of_standardised)
        of_slopes = self._centred(images.of_log_slopes)
        return precision[:, None, None] * of_table + np.einsum("anp,bnp->pab", of_slopes, of_slopes)

    def gains(self, power: Power) -> Float[np.ndarray, " tuned"]:
        """In nats, of each column's power over none, while all else stays as it is."""
        images = self._images(power)
        plain = self._images(power._replace(exponent=np.ones(len(self.columns))))
        left = self._left(images)
        slopes = self._evidence(left)[1]
        change = self.completion.projected(plain.standardised - images.standardised)
        pull = (left @ slopes)[:, self.columns] + slopes.diagonal()[self.columns] * change / 2
        of_jacobian = self.completion.free_share * (images.log_jacobian - plain.log_jacobian)
        return np.sum(change * pull, axis=0) + of_jacobian


def tuned_powers(objective: PowerObjective) -> Power:
    """The powers after some steps of L-BFGS, in coordinates that even out their curvatures."""
    from scipy.optimize import minimize  # most fits never get here, and it is slow to import

    prior_precision = _PRIOR_DEVIATIONS[:, None] ** -2
    curvatures = objective.curvatures() + np.diagflat(prior_precision)
    steps = np.linalg.inv(np.linalg.cholesky(curvatures))

    def moves_at(point: np.ndarray) -> Moves:
        return np.einsum("pab,ap->bp", steps, point.reshape(3, -1))

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        moves = moves_at(point)
        if np.any(abs(moves) > _FARTHEST * _PRIOR_DEVIATIONS[:, None]):
            return _WALL, np.zeros_like(point)
        value, gradient = objective(moves)
        value -= np.sum(prior_precision * moves**2) / 2
        gradient = gradient - prior_precision * moves
        return -value, -np.einsum("pab,bp->ap", steps, gradient).ravel()

    start = np.zeros(3 * len(objective.columns))
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
    return objective.powers(moves_at(found.x))
