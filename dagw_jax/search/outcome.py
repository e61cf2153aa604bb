"""What a search returns. Nodes are numbered by their place in the order."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.padding import Padding, edge_keys
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.completion import Completed

ABOVE_HALF = 0.5 + 1e-9  # a frequency of exactly one half must not pass by rounding
_ANY_SIZE = 2**31  # above every node


class WeightedEdges(NamedTuple):
    """Distinct edges, sorted by child and then by parent."""

    parent: Int[np.ndarray, " edges"]
    child: Int[np.ndarray, " edges"]
    probability: Float[np.ndarray, " edges"]

    def find(self, parent: np.ndarray, child: np.ndarray) -> Int[np.ndarray, " wanted"]:
        """The index of each of these edges, or the number of all where it is not listed."""
        keys = np.append(edge_keys(self.parent, self.child, _ANY_SIZE), -1)
        wanted = edge_keys(parent, child, _ANY_SIZE)
        index = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[index] == wanted, index, len(self.child))

    def probabilities(self, parent: np.ndarray, child: np.ndarray) -> Float[np.ndarray, " wanted"]:
        """Of these edges."""
        return np.append(self.probability, 0)[self.find(parent, child)]


class Mixture(NamedTuple):
    """A distribution over each node's parent sets. Sorted by node; weights sum to 1 a node."""

    child: Int[np.ndarray, " sets"]
    parents: Int[np.ndarray, "sets width"]
    weight: Float[np.ndarray, " sets"]

    @classmethod
    def of_graph(cls, parents: Int[np.ndarray, "p width"]) -> "Mixture":
        """All weight on one graph."""
        return cls(np.arange(len(parents)), parents, np.ones(len(parents)))

    @classmethod
    def of_draws(
        cls, nodes: np.ndarray, draws: Int[np.ndarray, "nodes chains count width"], padding: Padding
    ) -> tuple["Mixture", Int[np.ndarray, "nodes chains count"]]:
        """The distinct sets with their frequencies, and the draws as its rows."""
        _, chains, count, width = draws.shape
        sets, child = draws.reshape(-1, width), np.repeat(nodes, chains * count)
        signatures = padding.signatures(sets, child)
        _, first, index = np.unique(signatures, return_index=True, return_inverse=True)
        by_child = np.argsort(child[first], kind="stable")
        first, index = first[by_child], np.argsort(by_child)[index]
        mixture = cls(child[first], sets[first], np.bincount(index) / (chains * count))
        return mixture, index.astype(np.int32).reshape(draws.shape[:3])

    def edges(self) -> "WeightedEdges":
        """Every edge that has weight."""
        size = int(self.child[-1]) + 1
        index, slot = np.nonzero(self.parents < size)
        keys = self.child[index].astype(np.int64) * size + self.parents[index, slot]
        keys, edge = np.unique(keys, return_inverse=True)
        child, parent = np.divmod(keys, size)
        return WeightedEdges(parent, child, np.minimum(np.bincount(edge, self.weight[index]), 1.0))


class Sampled(NamedTuple):
    """What the chains of "average" drew, and how well they agree about each node."""

    draws: Int[np.ndarray, "p chains draws"]  # rows of the mixture
    error: Float[np.ndarray, " p"]
    rhat: Float[np.ndarray, " p"]
    steps: Int[np.ndarray, " p"]
    moved: Int[np.ndarray, " p"]  # how many chains took another search's parents in the warm-up

    @classmethod
    def independent(cls, draws: Int[np.ndarray, "p chains draws"]) -> "Sampled":
        """For nodes whose probabilities are exact."""
        none = np.zeros(len(draws), int)
        return cls(
            draws, error=np.zeros(len(none)), rhat=np.ones(len(none)), steps=none, moved=none
        )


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
    # If orders are averaged over, whole graphs as rows of the mixture. Its nodes are then not
    # independent, and a parent need not come first. Only `selected` follows the order.
    graphs: Int[np.ndarray, "p draws"] | None = None
    # How many times as long a search to a tight tolerance would take. Only a warning keeps it.
    longer_by: float = 1.0
    # The tables that were drawn, if any. A fit keeps them as its statistics.
    completed: tuple[Completed, ...] = ()

    @property
    def averages_orders(self) -> bool:
        """Whether the probabilities include the doubt about the order."""
        return self.graphs is not None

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
