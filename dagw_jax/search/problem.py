"""What a search is given and what it returns. Nodes are numbered by their place in the order."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.runtime.checkpoint import Journal
from dagw_jax.scoring.prior import Prior

PARENT_LIMIT = 127  # where the user sets no max_parents

Progress = Callable[[str, int, int], None]
"""Called between compiled chunks with a stage's name, the work done and the work in all."""


def ignore_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` of a caller who wants none."""


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Sufficient statistics and the constraints on the graph."""

    rows: Float[np.ndarray, "m p"]  # rows.T @ rows is the scatter matrix
    count: int  # of the table's rows
    degrees: int
    max_parents: int
    required: Int[np.ndarray, "p width"]  # padded rows of parents, as in Dag
    forbidden: Int[np.ndarray, "p width"]
    effort: float = 1.0
    seed: int = 0
    progress: Progress = ignore_progress
    dtype: str = "float64"  # of the walk
    journal: Journal | None = None

    @property
    def size(self) -> int:
        """The number of nodes, which also marks an empty slot."""
        return self.rows.shape[1]

    @property
    def pairs(self) -> int:
        """The number of edges that the order admits."""
        return math.comb(self.size, 2)

    @property
    def free_pairs(self) -> int:
        """The number of edges that the constraints leave open."""
        return self.pairs - int(
            self.counts(self.required).sum() + self.counts(self.forbidden).sum()
        )

    def counts(self, parents: np.ndarray) -> np.ndarray:
        """The number of parents in each padded row."""
        return np.sum(parents < self.size, axis=-1)

    def addable(self, child: np.ndarray, padded: int) -> np.ndarray:
        """For each child, which of `padded` > p variables it may gain and lose as parents."""
        mask = np.arange(padded) < child[:, None]
        for fixed in (self.required, self.forbidden):
            mask[np.arange(len(child))[:, None], fixed[child]] = False
        return mask

    def rename(self, parents: np.ndarray, order: np.ndarray) -> np.ndarray:
        """A graph with node `order[i]` renamed to i."""
        return self.tidy(np.append(np.argsort(order), self.size)[parents[order]]).astype(np.int32)

    def reordered(self, order: np.ndarray, ordered: bool = True) -> "Problem":
        """The problem with node `order[i]` renamed to i.

        If that is to be the order, forbidden edges that it rules out anyway are left out.
        """
        required, forbidden = (
            self.rename(edges, order) for edges in (self.required, self.forbidden)
        )
        if ordered:
            forbidden = np.where(forbidden < np.arange(self.size)[:, None], forbidden, self.size)
        return dataclasses.replace(
            self, rows=self.rows[:, order], required=required, forbidden=forbidden
        )

    def widen(self, parents: np.ndarray, width: int) -> np.ndarray:
        """Rows of parents padded to at least `width` slots."""
        extra = [(0, 0)] * (parents.ndim - 1) + [(0, max(width - parents.shape[-1], 0))]
        return np.pad(parents, extra, constant_values=self.size)

    def tidy(self, parents: np.ndarray) -> np.ndarray:
        """Rows of parents sorted, with no more padding than the longest needs."""
        return np.sort(parents, axis=-1)[..., : max(self.counts(parents).max(initial=0), 1)]

    def assign(self, parents: np.ndarray, index: Any, values: np.ndarray) -> np.ndarray:
        """A copy of `parents` with the rows `index` replaced, widened if need be."""
        parents = self.widen(parents, values.shape[-1])
        parents[index] = self.widen(values, parents.shape[-1])
        return parents


class Mixture(NamedTuple):
    """A distribution over each node's parent sets. Sorted by node; weights sum to 1 a node."""

    child: Int[np.ndarray, " sets"]
    parents: Int[np.ndarray, "sets width"]
    weight: Float[np.ndarray, " sets"]

    @classmethod
    def of_graph(cls, parents: np.ndarray) -> "Mixture":
        """All weight on one graph."""
        return cls(np.arange(len(parents)), parents, np.ones(len(parents)))

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The parent, child and probability of every edge that has weight, sorted by child."""
        size = int(self.child[-1]) + 1
        index, slot = np.nonzero(self.parents < size)
        keys = self.child[index].astype(np.int64) * size + self.parents[index, slot]
        keys, edge = np.unique(keys, return_inverse=True)
        child, parent = np.divmod(keys, size)
        return parent, child, np.minimum(np.bincount(edge, self.weight[index]), 1.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """The result of a search. Graphs are padded rows of parents, as in `Dag`."""

    selected: np.ndarray
    best: np.ndarray
    mixture: Mixture
    prior: Prior
    stop_reason: str
    arrays: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # a method's own

    @classmethod
    def of_graph(
        cls, parents: np.ndarray, prior: Prior, stop_reason: str, **arrays: np.ndarray
    ) -> "Outcome":
        """The result of a method that finds one graph."""
        return cls(parents, parents, Mixture.of_graph(parents), prior, stop_reason, arrays)
