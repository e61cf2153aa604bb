"""The paper's random linear models, and variations on them."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from dagw_jax._streams import generator
from dagw_jax.graphs.dag import Dag, edge_arrays, pad_parents


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated rows with the model behind them. Parents come before their children.

    `parents` and `weights` have one row a node, laid out as in `Dag`.
    """

    data: Float[np.ndarray, "n p"]
    parents: np.ndarray
    weights: Float[np.ndarray, "p width"]
    variances: Float[np.ndarray, " p"]

    @property
    def dag(self) -> Dag:
        """The true graph."""
        return Dag.from_edges(zip(*edge_arrays(self.parents)), len(self.parents))

    @property
    def coefficients(self) -> Float[np.ndarray, "p p"]:
        """The true weights as a `[parent, child]` matrix."""
        size = len(self.parents)
        matrix = np.zeros((size, size))
        matrix[edge_arrays(self.parents)] = self.weights[self.parents < size]
        return matrix

    @property
    def adjacency(self) -> Bool[np.ndarray, "p p"]:
        """The true graph as a `[parent, child]` matrix."""
        return self.coefficients != 0


def simulate(
    p: int,
    n: int = 100,
    *,
    edge_probability: float = 0.01,
    parents: int | None = None,
    weights: tuple[float, float] = (0.2, 0.8),
    signed: bool = False,
    noise: tuple[float, float] = (1.0, 1.0),
    contamination: float = 0.0,
    seed: int = 0,
) -> Simulation:
    """Draw a graph on `p` ordered variables, its weights, and `n` rows. Defaults are the paper's.

    Args:
        edge_probability: The chance that an earlier variable is a parent of a later one.
        parents: Give each node this many parents instead, where it has enough predecessors.
        weights: The range of the uniform weights.
        signed: Flip each weight's sign with probability one half.
        noise: The range of the uniform error standard deviations.
        contamination: The share of errors redrawn with standard deviation 10 before they
            propagate. The paper's `mixN100` is 0.01.
    """
    if p < 1 or n < 1 or (parents or 0) < 0:
        raise ValueError("p and n must be at least 1, and parents at least 0.")
    if not (0 <= edge_probability <= 1 and 0 <= contamination <= 1):
        raise ValueError("edge_probability and contamination must lie between 0 and 1.")
    if not (0 < weights[0] <= weights[1] and 0 < noise[0] <= noise[1]):
        raise ValueError("weights and noise must be positive ranges, (low, high).")
    rng = generator(seed)
    nodes = np.arange(p)
    counts = (
        rng.binomial(nodes, edge_probability) if parents is None else np.minimum(nodes, parents)
    )
    chosen = [rng.choice(node, count, replace=False) for node, count in zip(nodes, counts)]
    slots = pad_parents(np.concatenate(chosen), np.repeat(nodes, counts), p)
    values = rng.uniform(*weights, slots.shape) * (slots < p)
    signs = rng.choice([-1, 1], slots.shape)
    values = values * signs if signed else values
    deviations = rng.uniform(*noise, p)
    columns = rng.standard_normal((p, n)) * deviations[:, None]
    cells = rng.choice(n * p, round(contamination * n * p), replace=False)
    columns.flat[cells] = 10 * rng.standard_normal(len(cells))
    for node, count in zip(nodes, counts):
        columns[node] += values[node, :count] @ columns[slots[node, :count]]
    if not np.isfinite(columns).all():
        raise ValueError("The values overflowed. Use fewer edges or smaller weights.")
    return Simulation(columns.T.copy(), slots, values, deviations**2)
