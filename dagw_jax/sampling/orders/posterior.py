"""The posterior over all DAGs, as the kernels read it.

Variables are padded with dummies, which are never parents. The last of them fills empty slots.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import HostOrDevice, einsum
from dagw_jax.scoring.score import NEVER, SizeTerms
from dagw_jax.scoring.tiled import take

Graph = Int[Array, "padded width"]
"""Each node's parents, followed by its empty slots."""
Members = Int[Array, " members"]
"""The nodes of a block."""
Parents = Int[Array, "members width"]
"""Their rows of the graph."""

ROUNDING = np.finfo(float).eps  # of a variance: no residual of it is taken to be smaller


class Scale(NamedTuple):
    """Node i's matrix is its layer, less the cross-product of its own rows, plus the ridge."""

    layers: Float[HostOrDevice, "layers padded padded"]
    squares: Float[HostOrDevice, "layers padded"]  # their diagonals
    layer: Int[HostOrDevice, " padded"]
    ridge: Float[HostOrDevice, " padded"]
    omitted: Float[HostOrDevice, "total padded"] | None = None  # ends in a row of zeros
    own: Int[HostOrDevice, "padded most"] | None = None  # padded with that row

    def block(
        self, child: Members, variables: Int[Array, "members k"]
    ) -> Float[Array, "members k k"]:
        """Of each child's matrix. A variable that is repeated counts as a new one."""
        layer = take(self.layer, child)[:, None, None]
        block = take(self.layers, layer, variables[:, :, None], variables[:, None, :])
        if self.omitted is not None and self.own is not None:
            cells = take(self.omitted, take(self.own, child)[:, :, None], variables[:, None, :])
            block -= einsum("mrj,mrk->mjk", cells, cells)
        return block + take(self.ridge, variables)[:, :, None] * jnp.eye(variables.shape[1])

    def row(self, child: Members, variable: Members) -> Float[Array, "members padded"]:
        """Of each child's matrix, without the ridge."""
        row = take(self.layers, take(self.layer, child), variable)
        if self.omitted is None or self.own is None:
            return row
        own = take(self.own, child)
        weights = take(self.omitted, own, variable[:, None])
        return row - einsum("mr,mrj->mj", weights, take(self.omitted, own))

    def diagonal(self, child: Members) -> Float[Array, "members padded"]:
        """Of each child's matrix."""
        diagonal = take(self.squares, take(self.layer, child)) + self.ridge
        if self.omitted is None or self.own is None:
            return diagonal
        return diagonal - jnp.sum(take(self.omitted, take(self.own, child)) ** 2, axis=1)


class DagPosterior(NamedTuple):
    """A DAG's weight is the product of its families' weights."""

    after: Scale  # the paper's U + T
    before: Scale | None  # U; None if that is the ridge of `after`
    terms: SizeTerms  # with a row for each node, and with the prior that all edges share
    # [child, parent]: what an edge's own prior adds. `NEVER` if it is required or ruled out.
    extra_log_odds: Float[HostOrDevice, "padded padded"]
    movable: Bool[HostOrDevice, " padded"]  # the nodes that may have parents

    @property
    def empty(self) -> int:
        """What an empty slot holds."""
        return len(self.extra_log_odds) - 1


def is_optional(extra_log_odds: Float[Array, "*shape"]) -> Bool[Array, "*shape"]:
    """Whether edges with these entries may come and go."""
    return extra_log_odds > NEVER / 2


def places(is_marked: Bool[Array, "members slots"]) -> Int[Array, "members slots"]:
    """How many marked slots come before each."""
    slots = jnp.arange(is_marked.shape[1])
    is_earlier = slots[None, :] < slots[:, None]
    return jnp.sum(is_marked[:, None, :] & is_earlier, axis=2, dtype=jnp.int32)


def compacted(parents: Int[Array, "members slots"], empty: int, width: int) -> Array:
    """The same parents in `width` slots, with the empty ones last."""
    goes_there = places(parents != empty)[:, None, :] == jnp.arange(width, dtype=jnp.int32)[:, None]
    return jnp.min(jnp.where(goes_there, parents[:, None, :], empty), axis=2)
