"""One prior for all graphs: a scale, a rule for the shapes and a law for the edges."""

import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from dagw_jax._numerics import as_float, dense, known, listing
from dagw_jax.gaussian.families import check_scale
from dagw_jax.graphs.dag import Dag
from dagw_jax.wishart.law import DagWishart


def _leaf(value: Any) -> Any:
    # Host values stay on the host, so a Prior made before enabling float64 keeps its digits.
    # A NumPy scalar is a float to Python, and an array to Equinox's filters.
    if isinstance(value, jax.Array):
        return as_float(value)
    array = np.array(
        dense(value), dtype=None if getattr(value, "dtype", 0) == np.float32 else float
    )
    return array if array.ndim else np.float64(array)


class Prior(eqx.Module):
    """A DAG-Wishart prior for every graph, and a prior over the graphs. Defaults are the paper's.

    Attributes:
        scale: The paper's U: a number (times the identity), a diagonal or a matrix.
        c: With `b`, gives a node with k parents the shape `alpha = c k + b`.
        b: The prior is proper where `alpha > k + 2`: everywhere if `c >= 1` and `b > 2`.
        edge_probability: The chance of each admissible edge; 0.5 is uniform over graphs. Or a
            `[parent, child]` matrix with a chance for each, where 0 rules an edge out. Entries
            that the order does not admit play no part.
        edge_beta: If given, the two shapes of a beta law for that chance, which is then
            integrated out. `edge_probability` is not used, and cannot be a matrix.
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
        if any(isinstance(label, str) for label in getattr(edge_probability, "columns", ())):
            warnings.warn(
                "The labels of edge_probability are not read: its rows and columns must be in the "
                "data's column order. Once they are, pass its .to_numpy().",
                stacklevel=3,
            )
        self.scale, self.c, self.b = _leaf(scale), _leaf(c), _leaf(b)
        self.edge_probability = _leaf(edge_probability)
        self.edge_beta = None if edge_beta is None else (_leaf(edge_beta[0]), _leaf(edge_beta[1]))
        _check_settings(self)

    def __repr__(self) -> str:
        numbers = jax.tree.map(lambda x: float(x) if isinstance(x, np.floating) else x, self)
        return eqx.tree_pformat(numbers)

    def law(self, dag: Dag) -> DagWishart:
        """The DAG-Wishart distribution that this prior gives to `dag`."""
        scale = as_float(self.scale)
        c, b = (jnp.asarray(value, scale.dtype) for value in (self.c, self.b))
        return DagWishart(dag, scale, c * dag.parent_counts.astype(scale.dtype) + b)

    def log_graph_probability(self, edges: Any, pairs: Any) -> Any:
        """The log probability of one graph that has `edges` of its `pairs` admissible edges."""
        if varies_by_edge(self):
            raise ValueError(
                "With a matrix as edge_probability, a graph's probability depends on which edges "
                "it has. log_posterior includes it."
            )
        if self.edge_beta is None:
            chance = _weak(self.edge_probability)
            return edges * jnp.log(chance) + (pairs - edges) * jnp.log1p(-chance)
        a, b = map(_weak, self.edge_beta)
        return _log_beta(a + edges, b + pairs - edges) - _log_beta(a, b)


def varies_by_edge(prior: Prior) -> bool:
    """Whether each edge has a probability of its own."""
    return np.ndim(prior.edge_probability) == 2


def _weak(value: Any) -> Any:
    """A host number as a Python float, which takes the dtype of whatever it meets."""
    return float(value) if isinstance(value, np.floating) else value


def _log_beta(a: Any, b: Any) -> Any:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def _check_edge_matrix(matrix: Any, size: int | None) -> None:
    shape = jnp.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or size not in (None, shape[0]):
        side = size or "p"
        raise ValueError(
            f"edge_probability has shape {shape}. Give one number, or a {side} x {side} matrix "
            "whose entry [parent, child] is about that edge."
        )
    if not known(matrix):
        return
    values = np.asarray(matrix)
    invalid = ~((values >= 0) & (values < 1))
    np.fill_diagonal(invalid, False)
    if count := int(invalid.sum()):
        entries = [f"[{a}, {b}] = {values[a, b]:g}" for a, b in np.argwhere(invalid)[:3]]
        raise ValueError(
            f"edge_probability has {listing(entries, total=count)}, but each entry must be at "
            "least 0 and below 1. For a sure edge, write 0.999 or give fit required edges."
        )


def _check_settings(prior: Prior, size: int | None = None) -> None:
    chance, beta = prior.edge_probability, prior.edge_beta or ()
    check_scale(prior.scale, size)
    if any(map(jnp.ndim, (prior.c, prior.b, *beta))):
        raise ValueError("c, b and edge_beta's shapes must each be one number.")
    check_shapes(prior, 0)
    if jnp.ndim(chance):
        _check_edge_matrix(chance, size)
    elif known(chance) and not 0 < float(chance) < 1:
        raise ValueError(f"edge_probability={chance} must lie strictly in (0, 1).")
    if beta and varies_by_edge(prior):
        raise ValueError("edge_beta gives all edges one chance. Give it or a matrix, not both.")
    if known(beta) and not all(0 < float(shape) < np.inf for shape in beta):
        raise ValueError(f"Both shapes in edge_beta={tuple(map(float, beta))} must be positive.")


def _overrides(prior: Prior, method: str) -> bool:
    owner = next(kind for kind in type(prior).__mro__ if method in vars(kind))
    return owner is not Prior


def couples_edges(prior: Prior) -> bool:
    """Whether the chance of an edge may depend on how many others there are."""
    return prior.edge_beta is not None or _overrides(prior, "log_graph_probability")


def check_prior(prior: Prior, size: int, *, searched: bool = False) -> None:
    """Raise unless `prior` suits `size` variables and would be followed, by a search if `searched`.

    An optimiser's step does not pass through the constructor, so the settings are checked again.
    """
    if not isinstance(prior, Prior):
        raise ValueError(f"prior must be a Prior, not {type(prior).__name__}.")
    name = type(prior).__name__
    if _overrides(prior, "law"):
        raise ValueError(
            f"{name} overrides law, but scores and searches read only scale, c and b. Set those, "
            "or score a graph with prior.law(dag).log_marginal_likelihood(x)."
        )
    if searched and _overrides(prior, "log_graph_probability"):
        raise ValueError(
            f"{name} overrides log_graph_probability, which log_posterior and toggle_scores follow "
            "but fit and tune cannot, nor GraphSampler. Use a plain Prior with edge_probability "
            "or edge_beta."
        )
    if _overrides(prior, "log_graph_probability") and varies_by_edge(prior):
        raise ValueError(
            f"{name} overrides log_graph_probability, which sees only the number of edges. "
            "Use a plain Prior for a matrix of edge probabilities."
        )
    _check_settings(prior, size)


def in_dtype(prior: Prior, dtype: Any) -> Prior:
    """`prior` with its settings as arrays of the data's `dtype`."""

    def settings(prior: Prior) -> tuple[Any, ...]:
        return prior.scale, prior.c, prior.b, prior.edge_probability, *(prior.edge_beta or ())

    return eqx.tree_at(settings, prior, replace_fn=lambda value: jnp.asarray(value, dtype))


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
    # The bounds only guard toggles that do not exist: removals from an empty graph, and so on.
    present = jnp.clip(other_edges, 0, max(pairs - 1, 0))
    if _overrides(prior, "log_graph_probability"):
        with_edge = prior.log_graph_probability(present + 1, float(pairs))
        return with_edge - prior.log_graph_probability(present, float(pairs))
    if prior.edge_beta is None:
        return jnp.log(prior.edge_probability) - jnp.log1p(-prior.edge_probability)
    a, b = prior.edge_beta
    return jnp.log(a + present) - jnp.log(b + (max(pairs - 1, 0) - present))


def relabel_prior(prior: Prior, columns: Any) -> Prior:
    """The prior for the variables `columns`, in that order."""

    def relabel(value: Any) -> Any:
        take = np.take if isinstance(value, np.ndarray) and known(columns) else jnp.take
        for axis in range(np.ndim(value)):
            value = take(value, columns, axis=axis)
        return value

    return eqx.tree_at(lambda p: (p.scale, p.edge_probability), prior, replace_fn=relabel)
