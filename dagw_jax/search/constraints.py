"""What is known of the graph before the data are seen."""

import dataclasses
import math
from typing import Self

import numpy as np
from jaxtyping import Bool, Int

from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.padding import Padding, Parents

PARENT_LIMIT = 127  # where the user sets no max_parents


def _keys(parent: np.ndarray, child: np.ndarray, size: int) -> np.ndarray:
    """One number for each edge or empty slot, which sorts by child and then by parent."""
    return child.astype(np.int64) * (size + 1) + parent


@dataclasses.dataclass(frozen=True, eq=False)
class Constraints:
    """Edges are padded rows of parents, as in `Dag`."""

    max_parents: int
    required: Int[np.ndarray, "p width"]
    forbidden: Int[np.ndarray, "p width"]

    @classmethod
    def only_limit(cls, size: int, max_parents: int) -> Self:
        """No knowledge of any edge."""
        empty = Padding(size).empty_graph()
        return cls(min(max_parents, size - 1), empty, empty)

    @property
    def _padding(self) -> Padding:
        return Padding(len(self.required))

    @property
    def open_pairs(self) -> int:
        """The number of edges along the order that are neither required nor forbidden."""
        counts = self._padding.counts
        settled = counts(self.required).sum() + counts(self.forbidden).sum()
        return math.comb(self._padding.size, 2) - int(settled)

    def optional(
        self, child: Int[np.ndarray, " rows"], allowed: Bool[np.ndarray, "rows p"] | None = None
    ) -> Bool[np.ndarray, "rows p"]:
        """For each child, the variables that it may gain and lose as parents.

        They are among those `allowed`, which by default are the ones before it.
        """
        size = self._padding.size
        if allowed is None:
            allowed = np.arange(size) < child[:, None]
        mask = np.pad(allowed, ((0, 0), (0, 1)))  # a last column takes the padding
        for settled in (self.required, self.forbidden):
            np.put_along_axis(mask, settled[child], False, axis=1)
        return mask[:, :size]

    def is_optional(self, child: Int[np.ndarray, " rows"], parents: Parents) -> np.ndarray:
        """Whether each slot holds a variable that `optional` lists for its child."""
        size = self._padding.size
        keys = _keys(parents, child[:, None], size)
        settled = [_keys(*edge_arrays(edges), size) for edges in (self.required, self.forbidden)]
        return (parents < child[:, None]) & ~np.isin(keys, np.concatenate(settled))

    def renamed(self, order: Int[np.ndarray, " p"]) -> Self:
        """The constraints with node `order[i]` renamed to i."""
        return dataclasses.replace(
            self,
            required=self._padding.rename(self.required, order),
            forbidden=self._padding.rename(self.forbidden, order),
        )

    def along_order(self) -> Self:
        """Without what they say of edges that the nodes' own order rules out anyway."""
        size = self._padding.size
        earlier = self.forbidden < np.arange(size)[:, None]
        return dataclasses.replace(self, forbidden=np.where(earlier, self.forbidden, size))
