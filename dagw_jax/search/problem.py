"""What a search is given. Nodes are numbered by their place in the order."""

import dataclasses
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.padding import Padding
from dagw_jax.runtime.checkpoint import Journal
from dagw_jax.runtime.progress import Meter
from dagw_jax.search.completion import Completion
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

    @cached_property
    def variances(self) -> Float[np.ndarray, " p"]:
        """Of the columns."""
        return np.einsum("ij,ij->j", self.rows, self.rows) / self.degrees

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
        return math.comb(self.size, 2)

    @property
    def padding(self) -> Padding:
        """For this problem's rows of parents."""
        return Padding(self.size)

    def with_rows(self, rows: Float[np.ndarray, "m p"]) -> Self:
        """The problem with another scatter matrix."""
        return dataclasses.replace(self, data=dataclasses.replace(self.data, rows=rows))

    def with_run(self, run: Run) -> Self:
        """The problem, to be searched in another way."""
        return dataclasses.replace(self, run=run)

    def renamed(self, labels: Int[np.ndarray, " p"]) -> Self:
        """The problem with node `labels[i]` renamed to i, while its order is still open."""
        problem = self.with_rows(self.data.rows[:, labels])
        completion = self.completion and self.completion.renamed(labels)
        constraints = self.constraints.renamed(labels)
        return dataclasses.replace(problem, constraints=constraints, completion=completion)

    def ordered(self, order: Int[np.ndarray, " p"]) -> Self:
        """The problem with `order` as its order."""
        problem = self.renamed(order)
        return dataclasses.replace(problem, constraints=problem.constraints.along_order())
