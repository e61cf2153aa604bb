"""Posterior moments and draws where orders are averaged over.

The nodes are then not independent, so whatever follows paths is averaged over whole graphs, each
along an order of its own. What concerns one node's regression is as it is under one order.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.fitting.averaging import Averaged, Equation, effects_along
from dagw_jax.graphs.padding import Padding
from dagw_jax.graphs.sequences import sequences
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.blocks import families_by_size, log_pivots, regressions
from dagw_jax.search.outcome import Mixture
from dagw_jax.search.problem import Scatter

Graphs = Int[np.ndarray, "p graphs"]
"""Each node's row of the mixture."""

_BLOCK_CELLS = 2**23
# A covariance costs p * p cells for each graph, so a large one is averaged over fewer of them. A
# table can hold hundreds of interventions, of which each needs a covariance of its own.
_COVARIANCE_CELLS, _INTERVENED_CELLS = 2**28, 2**22
_FEWEST_GRAPHS = 32


class _Moments(NamedTuple):
    """Of each node's regression in each graph."""

    coefficients: Float[np.ndarray, "p graphs width"]
    inverse: Float[np.ndarray, "p graphs width width"]  # of the parents' block
    noise: Float[np.ndarray, "p graphs"]  # the mean of the residual variance


def _in_sequence(by_node: Equation, sequence: Graphs) -> Iterator[Equation]:
    """From every node's equation in every draw, those that each draw needs first, second, ..."""
    draws = np.arange(sequence.shape[1])
    return (Equation(*(field[nodes, draws] for field in by_node)) for nodes in sequence)


class AveragedOverOrders(Averaged):
    """The same posterior, with draws of the whole graph."""

    def __init__(
        self, data: Scatter, prior: Prior, mixture: Mixture, graphs: Graphs, tables: int = 1
    ) -> None:
        super().__init__(data, prior, mixture, tables)
        self.data, self.graphs = data, graphs
        self.padding = Padding(self.size)

    @property
    def draws_at_once(self) -> int:
        """Fewer, since all nodes are drawn before any can be used."""
        fitting = 2 * _BLOCK_CELLS // (self.size * self.mixture.parents.shape[1])
        return min(max(fitting, 1), super().draws_at_once)

    @cached_property
    def _sequences(self) -> Graphs:
        return sequences(self.mixture.parents[self.graphs])

    def equations(self, first: int, count: int, rng: np.random.Generator) -> Iterator[Equation]:
        """As `Averaged.equations`."""
        chosen = rng.integers(self.graphs.shape[1], size=count)
        shape = self.size, count, self.mixture.parents.shape[1]
        by_node = Equation(
            child=np.broadcast_to(np.arange(self.size)[:, None], shape[:2]),
            parents=np.full(shape, self.size, np.int32),
            coefficients=np.zeros(shape),
            deviation=np.zeros(shape[:2]),
        )
        for node in range(first, self.size):
            _, parents, coefficients, deviation = self.drawn_with(
                node, self.graphs[node, chosen], rng
            )
            by_node.parents[node, :, : parents.shape[1]] = parents
            by_node.coefficients[node, :, : parents.shape[1]] = coefficients
            by_node.deviation[node] = deviation
        return _in_sequence(by_node, self._sequences[first:, chosen])

    @cached_property
    def _mean_equations(self) -> Equation:
        """Of every node in every graph."""
        rows, which = np.unique(self.graphs, return_inverse=True)
        child, parents = self.mixture.child[rows], self.mixture.parents[rows]
        means = regressions(self.data.rows, self.scale, child, parents, self.omitted).coefficients
        which = which.reshape(self.graphs.shape)
        return Equation(child[which], parents[which], means[which], np.zeros(which.shape))

    def total_effects(
        self, source: int, draws: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Averaged.total_effects`. The mean is exact in each graph."""
        in_each = _in_sequence(self._mean_equations, self._sequences)
        mean = effects_along(in_each, source, self.graphs.shape).mean(axis=1)
        counts = np.diff([*range(0, draws, self.draws_at_once), draws])
        sampled = [
            effects_along(self.equations(0, count, rng), source, (self.size, count))
            for count in counts
        ]
        return mean, np.hstack(sampled)

    def _moments(self, graphs: Graphs, width: int) -> _Moments:
        rows, which = np.unique(graphs, return_inverse=True)
        child, parents = self.mixture.child[rows], self.mixture.parents[rows]
        count = len(rows)
        found = _Moments(np.zeros((count, width)), np.zeros((count, width, width)), np.zeros(count))
        for alike in families_by_size(self.data.rows, self.scale, child, parents, self.omitted):
            slots, blocks = slice(alike.parent_count), alike.posterior
            inverse = np.linalg.inv(blocks[:, :-1, :-1])
            freedom = self.freedom(child[alike.index], alike.parent_count)
            found.coefficients[alike.index, slots] = (inverse @ blocks[:, :-1, -1:])[:, :, 0]
            found.inverse[alike.index, slots, slots] = inverse
            found.noise[alike.index] = np.exp(log_pivots(blocks)[:, -1]) / (freedom - 2)
        return _Moments(*(field[which.reshape(graphs.shape)] for field in found))

    def _summed_covariances(
        self, chosen: Int[np.ndarray, " graphs"], past: np.ndarray, set_variances: np.ndarray
    ) -> Float[np.ndarray, "p p"]:
        """The paper's recursion, in all these graphs at once."""
        graphs, each = self.graphs[:, chosen], np.arange(len(chosen))
        parents = self.padding.tidy(self.mixture.parents[graphs])
        moments = self._moments(graphs, parents.shape[2])
        is_set = set_variances > 0
        parents[is_set], moments.noise[is_set] = self.size, set_variances[is_set, None]

        matrices = np.zeros((len(chosen), self.size + 1, self.size + 1))
        matrices[:, : len(past), : len(past)] = past
        for child in self._sequences[len(past) :, chosen]:
            own = parents[child, each]
            coefficients, inverse, noise = (field[child, each] for field in moments)
            of_parents = matrices[each[:, None], own]
            among = np.take_along_axis(of_parents, own[:, None, :], axis=2)
            row = (coefficients[:, None] @ of_parents)[:, 0]
            explained = np.sum(coefficients * np.take_along_axis(row, own, axis=1), axis=1)
            row[each, child] = explained + noise * (1 + np.sum(among * inverse, axis=(1, 2)))
            matrices[each, child] = matrices[each, :, child] = row
        return matrices.sum(axis=0)[:-1, :-1]

    def covariance(
        self, past: np.ndarray, set_variances: Float[np.ndarray, " p"] | None = None
    ) -> Float[np.ndarray, "p p"]:
        """The posterior mean. That of the first nodes is given, as `past`.

        The nodes that have a positive entry in `set_variances` lose their causes, and take it.
        """
        cells = _COVARIANCE_CELLS if set_variances is None else _INTERVENED_CELLS
        total = self.graphs.shape[1]
        count = min(max(cells // self.size**2, _FEWEST_GRAPHS), total)
        chosen = np.linspace(0, total - 1, count).round().astype(int)
        per_graph = self.size * (self.size + self.mixture.parents.shape[1] ** 2)
        blocks = np.array_split(chosen, min(count * per_graph // _BLOCK_CELLS + 1, count))
        variances = np.zeros(self.size) if set_variances is None else set_variances
        mean = np.zeros((self.size, self.size))
        for block in blocks:
            mean += self._summed_covariances(block, past, variances) / count
        return mean
