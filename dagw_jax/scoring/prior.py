"""One prior for all graphs: a scale, a rule for the shapes and a law for the edges."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from dagw_jax._numerics import as_float, known
from dagw_jax.gaussian.families import check_scale
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.law import DagWishart


def _leaf(value: Any) -> Any:
    # Host values stay on the host, so a Prior made before enabling float64 keeps its digits.
    if isinstance(value, jax.Array):
        return as_float(value)
    array = np.array(value, dtype=None if getattr(value, "dtype", 0) == np.float32 else float)
    return array if array.ndim else float(array)


class Prior(eqx.Module):
    """A DAG-Wishart prior for every graph, and a prior over the graphs. Defaults are the paper's.

    Attributes:
        scale: The paper's U: a number (times the identity), a diagonal or a matrix.
        c: With `b`, gives a node with k parents the shape `alpha = c k + b`.
        b: The prior is proper where `alpha > k + 2`: everywhere if `c >= 1` and `b > 2`.
        edge_probability: The chance of each admissible edge; 0.5 is uniform over graphs.
        edge_beta: If given, the two shapes of a beta law for that chance, which is then
            integrated out. `edge_probability` is not used.
    """

    scale: Any
    c: Any
    b: Any
    edge_probability: Any
    edge_beta: tuple[Any, Any] | None

    def __init__(
        self,
        scale: Any = 1.0,
        c: Any = 1.0,
        b: Any = 3.0,
        edge_probability: Any = 0.5,
        *,
        edge_beta: tuple[Any, Any] | None = None,
    ) -> None:
        if edge_beta is not None and len(edge_beta) != 2:
            raise ValueError("edge_beta takes the two shapes of a beta law, such as (1, 99).")
        self.scale, self.c, self.b = _leaf(scale), _leaf(c), _leaf(b)
        self.edge_probability = _leaf(edge_probability)
        self.edge_beta = None if edge_beta is None else (_leaf(edge_beta[0]), _leaf(edge_beta[1]))
        check_scale(self.scale)
        if any(map(jnp.ndim, (self.c, self.b, self.edge_probability))):
            raise ValueError("c, b and edge_probability must each be one number.")
        check_shapes(self, 0)
        if known(self.edge_probability) and not 0 < float(self.edge_probability) < 1:
            raise ValueError(f"edge_probability={edge_probability} must lie strictly in (0, 1).")
        if known(self.edge_beta) and not all(0 < float(x) < np.inf for x in self.edge_beta or ()):
            raise ValueError(f"Both shapes in edge_beta={edge_beta} must be positive.")

    def law(self, dag: Dag) -> DagWishart:
        """The DAG-Wishart distribution that this prior gives to `dag`."""
        scale = as_float(self.scale)
        return DagWishart(dag, scale, self.c * dag.parent_counts.astype(scale.dtype) + self.b)

    def log_graph_probability(self, edges: Any, pairs: Any) -> Any:
        """The log probability of one graph that has `edges` of its `pairs` admissible edges."""
        if self.edge_beta is None:
            chance = self.edge_probability
            return edges * jnp.log(chance) + (pairs - edges) * jnp.log1p(-chance)
        a, b = self.edge_beta
        return _log_beta(a + edges, b + pairs - edges) - _log_beta(a, b)


def _log_beta(a: Any, b: Any) -> Any:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def check_shapes(prior: Prior, most_parents: int) -> None:
    """Raise unless the shapes are proper for every family of up to `most_parents` parents."""
    if not known(prior.c, prior.b):
        return
    c, b = float(prior.c), float(prior.b)
    for count in (0, most_parents):
        if not count + 2 < c * count + b < np.inf:
            raise ValueError(
                f"c={c:g}, b={b:g} make the prior improper for a node with {count} parents: "
                f"it needs c * {count} + b > {count + 2}. Any c >= 1 with b > 2 is proper."
            )


def edge_log_odds(prior: Prior, other_edges: Any, pairs: int) -> Any:
    """The prior log odds of one edge, given how many of the other pairs are edges."""
    if prior.edge_beta is None:
        return jnp.log(prior.edge_probability) - jnp.log1p(-prior.edge_probability)
    a, b = prior.edge_beta
    # The floor only guards toggles that do not exist: removals from an empty graph, and so on.
    present, absent = jnp.maximum(other_edges, 0), jnp.maximum(pairs - 1 - other_edges, 0)
    return jnp.log(a + present) - jnp.log(b + absent)


def relabel_prior(prior: Prior, columns: np.ndarray) -> Prior:
    """The prior for the variables `columns`, in that order."""
    rank = jnp.ndim(prior.scale)
    if rank == 0:
        return prior
    return eqx.tree_at(lambda p: p.scale, prior, prior.scale[np.ix_(*[columns] * rank)])
