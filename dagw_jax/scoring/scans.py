"""How every candidate stands to each family of a batch, kept up to date tile by tile.

A move changes the Schur complements of all candidates by two rank-one terms, which for the whole
batch is one matrix product. This is most of the walk's work, so it may run in float32: it only
proposes moves.

A parent is followed as if it had a twin with the same data and a ridge of its own. When it
leaves, the twin's numbers are those that it has as a candidate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import with_slice
from dagw_jax.scoring.reduced import Tiled
from dagw_jax.scoring.tiled import SLOT_GROUP, Members, in_groups, over_first
from dagw_jax.scoring.updates import Innovation


class Scan(NamedTuple):
    """For a matrix A, each node i with its parents S, and every variable j."""

    variance: Float[Array, "tiles batch tile"]  # A[j, j | S]
    covariance: Float[Array, "tiles batch tile"]  # A[i, j | S]
    entered: Innovation  # the last addition to S, which is not yet in the two above


class Change(NamedTuple):
    """The last addition and the removal after it, ready to be applied to any tile."""

    directions: Float[Array, "2 batch length"]
    loadings: Float[Array, "2 batch"]
    members: Members
    groups: Int[Array, ""]  # of slots; no later one holds a parent


class Regressed(NamedTuple):
    """Families that have just been built from scratch."""

    child: Int[Array, " batch"]
    parents: Members
    groups: Int[Array, ""]
    root: Float[Array, "batch width width"]  # the triangular `inverse_root` of the parents' block
    coefficients: Float[Array, "batch width"]


def start(
    scale: Tiled, families: Regressed, shape: tuple[int, ...], tiles_in_use: Int[Array, ""]
) -> Scan:
    """The first tiles of arrays of this `shape`, from scratch.

    What cancels here is the bulk of collinear columns, so this is in the matrix's own precision.
    """
    child, parents, groups, root, coefficients = families
    tiles, batch, length = shape
    basis = in_groups(scale.all_directions(root.swapaxes(0, 1), parents), axis=0)
    family = jnp.column_stack([child, parents])
    minus_fitted = jnp.pad(-coefficients, ((0, 0), (1, 0)), constant_values=1)
    errors = scale.all_directions(minus_fitted[None], family)

    def fill(tile: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        def explain(group: Array, variance: Array) -> Array:
            parts = scale.products(basis[group], parents, group + 1, tile)
            return variance - sum(parts[slot] ** 2 for slot in range(SLOT_GROUP))

        total = scale.squares(tile) + scale.ridge.reshape(tiles, 1, length)[tile]
        variance = over_first(explain, jnp.broadcast_to(total, (batch, length)), groups, len(basis))
        family_groups = jnp.minimum(groups + 1, -(-family.shape[1] // SLOT_GROUP))
        (covariance,) = scale.products(errors, family, family_groups, tile)
        return (
            with_slice(both[0], tile, variance.astype(scale.scan_dtype)),
            with_slice(both[1], tile, covariance.astype(scale.scan_dtype)),
        )

    blank = jnp.zeros(shape, scale.scan_dtype)
    variance, covariance = over_first(fill, (blank, blank), tiles_in_use, tiles)
    nothing = Innovation(jnp.zeros_like(coefficients), jnp.zeros(batch, coefficients.dtype))
    return Scan(variance, covariance, nothing)


def change(scale: Tiled, scan: Scan, left: Innovation, parents: Members, groups: Array) -> Change:
    """What brings a scan up to date, once `left` has gone from among `parents`."""
    weights = jnp.stack([scan.entered.weights, left.weights])
    loadings = jnp.stack([scan.entered.loading, left.loading]).astype(scale.scan_dtype)
    return Change(scale.directions(weights, parents, groups), loadings, parents, groups)


def refresh_tile(scale: Tiled, scan: Scan, change: Change, tile: Int[Array, ""]) -> Scan:
    """Apply the change to one tile."""
    entered, left = scale.scan(change.directions, change.members, change.groups, tile)
    child_entered, child_left = change.loadings[:, :, None]
    variance = scan.variance[tile] + (left**2 - entered**2)
    covariance = scan.covariance[tile] + (left * child_left - entered * child_entered)
    return scan._replace(
        variance=with_slice(scan.variance, tile, variance),
        covariance=with_slice(scan.covariance, tile, covariance),
    )
