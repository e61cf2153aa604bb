"""What a search returns. Nodes are numbered by their place in the order."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.scoring.prior import Prior
from dagw_jax.search.completion import Completed


class Mixture(NamedTuple):
    """A distribution over each node's parent sets. Sorted by node; weights sum to 1 a node."""

    child: Int[np.ndarray, " sets"]
    parents: Int[np.ndarray, "sets width"]
    weight: Float[np.ndarray, " sets"]

    @classmethod
    def of_graph(cls, parents: Int[np.ndarray, "p width"]) -> "Mixture":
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


class Sampled(NamedTuple):
    """What the chains of "average" drew, and how well they agree about each node."""

    draws: Int[np.ndarray, "p chains draws"]  # rows of the mixture
    error: Float[np.ndarray, " p"]
    rhat: Float[np.ndarray, " p"]
    steps: Int[np.ndarray, " p"]


class Retained(NamedTuple):
    """The best graphs that "shotgun" met, best first."""

    top_graphs: Int[np.ndarray, "graphs p width"]
    top_scores: Float[np.ndarray, " graphs"]


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """The result of a search. Graphs are padded rows of parents, as in `Dag`."""

    selected: Int[np.ndarray, "p width"]
    best: Int[np.ndarray, "p width"]
    mixture: Mixture
    prior: Prior
    stop_reason: str
    sampled: Sampled | None = None
    retained: Retained | None = None
    # With a learned order, the selected edges that could as well point the other way.
    reversible: Int[np.ndarray, "edges 2"] | None = None
    # How many times as long a search to a tight tolerance would take. Only a warning keeps it.
    longer_by: float = 1.0
    # The tables that were drawn, if any. A fit keeps them as its statistics.
    completed: tuple[Completed, ...] = ()

    @classmethod
    def of_graph(
        cls,
        parents: Int[np.ndarray, "p width"],
        prior: Prior,
        stop_reason: str,
        retained: Retained | None = None,
    ) -> Self:
        """The result of a method that finds one graph."""
        mixture = Mixture.of_graph(parents)
        return cls(parents, parents, mixture, prior, stop_reason, retained=retained)
