"""What a fit says of each pair of nodes: whether they are joined, and which way round."""

from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from dagw_jax.fitting.record import Record
from dagw_jax.gaussian.omitted import oriented_by_omission
from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.graphs.equivalence import Pair, compelled_edges
from dagw_jax.search.outcome import WeightedEdges

SURE = 0.95  # of a direction, given that its edge is there

Index = Int[np.ndarray, " edges"]
"""Into the edges that have weight."""


class Directions:
    """Under one order, a pair has one edge with weight. Over all orders it can have two."""

    def __init__(self, record: Record) -> None:
        self._record, self._outcome = record, record.outcome
        self.weighted = record.outcome.mixture.edges()

    @cached_property
    def _reverse(self) -> Float[np.ndarray, " weighted"]:
        if not self._outcome.averages_orders:
            return np.zeros(len(self.weighted.child))
        return self.weighted.probabilities(self.weighted.child, self.weighted.parent)

    @cached_property
    def joined(self) -> Float[np.ndarray, " weighted"]:
        """The probability of each edge or its reverse."""
        return np.minimum(self.weighted.probability + self._reverse, 1.0)

    @cached_property
    def selected(self) -> Index:
        """The edges of the selected graph."""
        return self.weighted.find(*edge_arrays(self._outcome.selected))

    @cached_property
    def one_for_each_pair(self) -> Index:
        """The selected direction, or else the likelier one."""
        parent, child, probability = self.weighted
        claims = probability.copy()
        claims[self.selected] = np.inf
        rivals = np.append(claims, 0)[self.weighted.find(child, parent)]
        return np.flatnonzero((claims > rivals) | ((claims == rivals) & (parent < child)))

    @cached_property
    def compelled(self) -> set[Pair]:
        """The selected edges that point the same way in all equivalent graphs."""
        edges = set(zip(*(ends.tolist() for ends in edge_arrays(self._outcome.selected))))
        if self._outcome.reversible is not None:
            return edges - set(map(tuple, self._outcome.reversible.tolist()))
        from_past = {edge for edge in edges if edge[0] < self._record.roots}
        by_interventions = oriented_by_omission(edges, self._record.statistics.omitted)
        return compelled_edges(edges, from_past | by_interventions)

    def are_oriented(self, index: Index) -> Bool[np.ndarray, " edges"]:
        """A direction must be sure, and not just the commoner one among equivalent graphs."""
        if not self._record.learned:
            return np.ones(len(index), bool)
        parent, child, probability = (field[index] for field in self.weighted)
        is_compelled = [edge in self.compelled for edge in zip(parent.tolist(), child.tolist())]
        is_lagged = (parent < self._record.roots) & self._outcome.averages_orders
        return is_lagged | np.array(is_compelled, bool) & (probability >= SURE * self.joined[index])

    def directed(self) -> WeightedEdges:
        """In any sequence. Under one learned order, a reversible edge has half for each way."""
        if self._outcome.averages_orders or self._outcome.reversible is None:
            return self.weighted
        parent, child, probability = self.weighted
        index, probability = self.weighted.find(*self._outcome.reversible.T), probability.copy()
        index = index[index < len(child)]
        probability[index] /= 2
        return WeightedEdges(
            np.append(parent, child[index]),
            np.append(child, parent[index]),
            np.append(probability, probability[index]),
        )
