"""What a search is given. Nodes are numbered by their place in the order."""

import dataclasses
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.gaussian.omitted import Omitted, node_degrees, node_squares
from dagw_jax.graphs.padding import Padding
from dagw_jax.runtime.checkpoint import Journal
from dagw_jax.runtime.progress import Meter
from dagw_jax.search.completion import Completed, Completion
from dagw_jax.search.constraints import Constraints
from dagw_jax.search.outcome import Mixture, Outcome

# Pickles of the first release look for Mixture and Outcome in this module.
__all__ = ["Mixture", "Outcome", "Problem", "Run", "Scatter"]


@dataclasses.dataclass(frozen=True, eq=False)
class Scatter:
    """All that a search needs of the data."""

    rows: Float[np.ndarray, "m p"]  # rows.T @ rows is the scatter matrix
    count: int  # of the table's rows
    degrees: int
    omitted: Omitted | None = None  # what single nodes lack of all this

    @cached_property
    def node_degrees(self) -> Int[np.ndarray, " p"]:
        """Each node's degrees of freedom."""
        return node_degrees(self.degrees, self.omitted, self.rows.shape[1])

    @cached_property
    def variances(self) -> Float[np.ndarray, " p"]:
        """Of each column, in the rows that count for it."""
        return node_squares(self.rows, self.omitted) / self.node_degrees

    @cached_property
    def cancellation(self) -> float:
        """How many times as large a node's sum of squares can be before its rows are omitted."""
        if self.omitted is None:
            return 1.0
        return float(np.max(node_squares(self.rows, None) / node_squares(self.rows, self.omitted)))

    def centralities(self) -> Float[np.ndarray, " p"]:
        """Each column's summed squared correlations. Sorting by them hides where columns stood."""
        unit = self.rows / np.linalg.norm(self.rows, axis=0)
        return np.sum(unit * (unit @ unit.T @ unit), axis=0)

    @cached_property
    def on_devices(self) -> dict[Any, Any]:
        """The form in which the walk reads the data, kept for as long as they are."""
        return {}


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """How a search is carried out. None of it changes the posterior."""

    effort: float = 1.0
    seed: int = 0
    dtype: str = "float64"  # of the walk
    meter: Meter = dataclasses.field(default_factory=Meter)
    journal: Journal | None = None
    tolerance: float | None = None  # the Monte Carlo error that every node is to reach
    rough_scans: bool = False  # whether float32 may propose the walk's moves


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """The data, what is known of the graph, and how hard to look."""

    data: Scatter
    constraints: Constraints
    run: Run = Run()
    completion: Completion | None = None  # that gave `data`, if the table has anything to draw

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.data.rows.shape[1]

    @property
    def pairs(self) -> int:
        """The number of edges that the order admits."""
        return math.comb(self.size, 2) - math.comb(self.constraints.roots, 2)

    @property
    def children(self) -> Int[np.ndarray, " children"]:
        """The nodes that may have parents."""
        return np.arange(self.constraints.roots, self.size)

    @property
    def padding(self) -> Padding:
        """For this problem's rows of parents."""
        return Padding(self.size)

    def with_rows(self, rows: Float[np.ndarray, "m p"], omitted: Omitted | None) -> Self:
        """The problem with other scatter matrices."""
        data = dataclasses.replace(self.data, rows=rows, omitted=omitted)
        return dataclasses.replace(self, data=data)

    def completed_as(self, table: Completed) -> Self:
        """The problem on one draw of its table."""
        return self.with_rows(table.rows, table.omitted)

    def with_run(self, run: Run) -> Self:
        """The problem, to be searched in another way."""
        return dataclasses.replace(self, run=run)

    def renamed(self, labels: Int[np.ndarray, " p"]) -> Self:
        """The problem with node `labels[i]` renamed to i, while its order is still open.

        The roots must keep their places.
        """
        omitted = self.data.omitted and self.data.omitted.renamed(labels)
        problem = self.with_rows(self.data.rows[:, labels], omitted)
        completion = self.completion and self.completion.renamed(labels)
        constraints = self.constraints.renamed(labels)
        return dataclasses.replace(problem, constraints=constraints, completion=completion)

    def ordered(self, order: Int[np.ndarray, " p"]) -> Self:
        """The problem with `order` as its order."""
        problem = self.renamed(order)
        return dataclasses.replace(problem, constraints=problem.constraints.along_order())
