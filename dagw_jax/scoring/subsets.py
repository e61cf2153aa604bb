"""All subsets up to some size, generated a chunk at a time inside compiled code."""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int


class Chunk(NamedTuple):
    """Subsets of one size."""

    size: Int[Array, ""]
    members: Int[Array, "length slots"]
    real: Bool[Array, " length"]  # a size's last chunk is filled up with rows that do not count


@dataclasses.dataclass(frozen=True)
class Subsets:
    """The subsets of `0..items-1` that have at most `largest` members."""

    items: int
    largest: int

    @property
    def counts(self) -> list[int]:
        """How many there are of each size."""
        return [math.comb(self.items, size) for size in range(self.largest + 1)]

    def _chunk_bounds(self, length: int) -> Int[np.ndarray, " largest+2"]:
        """The number of each size's first chunk, and then the number of chunks."""
        return np.cumsum([0, *(math.ceil(count / length) for count in self.counts)], dtype=np.int32)

    def chunk_count(self, length: int) -> int:
        """The number of chunks of `length` subsets."""
        return int(self._chunk_bounds(length)[-1])

    def chunk(self, number: Int[Array, ""], length: int, empty: int) -> Chunk:
        """The chunk `number`, with `empty` in the slots that its subsets do not need.

        The subset with the members `m1 < m2 < ...` has the rank `C(m1, 1) + C(m2, 2) + ...` among
        those of its size. So a rank gives the members greedily, from the largest down.
        """
        bounds = jnp.asarray(self._chunk_bounds(length))
        size = jnp.sum(bounds[1:] <= number, dtype=jnp.int32)
        rank = (number.astype(jnp.int32) - bounds[size]) * length + jnp.arange(
            length, dtype=jnp.int32
        )
        real = rank < jnp.array(self.counts, jnp.int32)[size]
        members = jnp.full((length, max(self.largest, 1)), empty, jnp.int32)
        for place in range(self.largest, 0, -1):
            binomials = jnp.array([math.comb(item, place) for item in range(self.items)], jnp.int32)
            member = jnp.sum(binomials[None] <= rank[:, None], axis=1, dtype=jnp.int32) - 1
            needed = real & (place <= size)
            members = members.at[:, place - 1].set(jnp.where(needed, member, empty))
            rank = jnp.where(needed, rank - binomials[member], rank)
        return Chunk(size, members, real)
