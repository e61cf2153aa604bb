"""`GraphSampler`: the walk as a pure function on whole graphs, for use inside JAX programs."""

import functools
import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from dagw_jax._numerics import known, listing, rounding_remedy
from dagw_jax.graphs.dag import Dag, check_follows, check_single, edge_arrays
from dagw_jax.sampling.families import TOLERABLE_ERROR
from dagw_jax.sampling.sweep import Graph, admitted_parents, sweep
from dagw_jax.scoring.gram import Gram, factor_scales
from dagw_jax.scoring.graph_prior import log_odds_matrix
from dagw_jax.scoring.ordered import OrderedModel, ordered_model
from dagw_jax.scoring.prior import Prior, varies_by_edge


class SamplerState(eqx.Module):
    """Where a chain stands. It holds nothing of the data, so they may change between steps."""

    dag: Dag  # with `max_parents` slots, and the sampler's order


class SamplerInfo(eqx.Module):
    """What happened to each column in one step."""

    # It held `max_parents` parents at some point, and had further candidates.
    capped: Bool[Array, " p"]
    changes: Int[Array, " p"]  # how many of its updates changed its parents
    # The likely rounding error of its log posterior, in nats. NaN if traced input was invalid.
    score_error: Float[Array, " p"]


class _Setup(eqx.Module):
    model: OrderedModel
    scales: tuple[Gram, Gram]
    width: int = eqx.field(static=True)  # of the state's graph
    updates: int = eqx.field(static=True)


class GraphSampler:
    """A Markov chain over the graphs along one order, whose stationary law is their posterior.

    `x`, the prior, the order, the key and the state may all be traced. Draws have no derivative.

    Args:
        x: `(n, p)`, used as given. Its dtype is that of the computation.
        mean: "zero", or "unknown" for a flat prior on it.
        max_parents: Graphs in which a node has more are left out. `info.capped` says where.
        order: Column indices with parents first. By default the column order.
        updates: The Gibbs updates of each node in one `step`.
    """

    _setup: _Setup

    def __init__(
        self,
        x: Any,
        prior: Prior,
        mean: str = "zero",
        max_parents: int = 8,
        *,
        order: Any = None,
        updates: int = 8,
    ) -> None:
        if not isinstance(updates, int | np.integer) or updates < 1:
            raise ValueError(
                f"updates must be a static whole number, one or more, not {updates!r}."
            )
        model = ordered_model(x, prior, mean, max_parents, order, searched=True)
        self._setup = _Setup(model, _factor_scales(model), max(int(max_parents), 1), int(updates))

    def init(self, dag: Dag | None = None) -> SamplerState:
        """A chain that stands at `dag`, or at the empty graph.

        A `dag` that the sampler could not have drawn is an error. If it is traced, the chain
        starts without the edges that stand in the way.
        """
        model, width = self._setup.model, self._setup.width
        if dag is None:
            empty = jnp.full((model.size, width), model.size, jnp.int32)
            return SamplerState(Dag(empty, model.order))
        _check_dag(model, dag)
        return _as_state(model, _as_graph(model, dag), width)

    def step(self, key: PRNGKeyArray, state: SamplerState) -> tuple[SamplerState, SamplerInfo]:
        """Update the parents of every node `updates` times."""
        if not isinstance(state, SamplerState):
            raise ValueError(
                f"step takes a key and then a state, not a {type(state).__name__}. "
                "Get the first state from init() or init(dag)."
            )
        _check_dag(self._setup.model, state.dag)
        state, info = _step(self._setup, key, state)
        if known(info):
            _warn_of_rounding(np.asarray(info.score_error))
        return state, info


def _with_setup(_: None, children: tuple[_Setup]) -> GraphSampler:
    sampler = object.__new__(GraphSampler)
    (sampler._setup,) = children
    return sampler


# A pytree, but no eqx.Module: those hash their arrays, so jax.jit(sampler.step) would fail.
jax.tree_util.register_pytree_node(
    GraphSampler, lambda sampler: ((sampler._setup,), None), _with_setup
)


@jax.jit
def _factor_scales(model: OrderedModel) -> tuple[Gram, Gram]:
    rows = model.rows
    if not len(rows):  # the walk needs a row, and zeros change nothing
        rows = jnp.zeros((1, model.size), rows.dtype)
    return factor_scales(rows, model.prior.scale, model.size + 1)


@jax.jit
def _step(
    setup: _Setup, key: PRNGKeyArray, state: SamplerState
) -> tuple[SamplerState, SamplerInfo]:
    setup = lax.stop_gradient(setup)
    model = setup.model
    graph = _as_graph(model, state.dag)
    end = sweep(model, setup.scales, key, graph, setup.updates)
    could_have_more = jnp.sum(admitted_parents(model), axis=1) > model.max_parents
    by_node = SamplerInfo(
        capped=(end.most_parents >= model.max_parents) & could_have_more,
        changes=end.changes,
        score_error=jnp.where(jnp.isfinite(end.score) & _is_valid(setup), end.score_error, jnp.nan),
    )
    by_column = jax.tree.map(lambda leaf: leaf[jnp.argsort(model.order)], by_node)
    return _as_state(model, end.parents, setup.width), by_column


def _is_valid(setup: _Setup) -> Bool[Array, ""]:
    """Whether traced data and edge probabilities would have passed the constructor's checks."""
    valid = jnp.all(jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(setup.scales)]))
    if varies_by_edge(setup.model.prior):
        valid &= ~jnp.isnan(log_odds_matrix(setup.model.prior.edge_probability)).any()
    return valid


def _renamed(parents: Graph, order: Int[Array, " p"]) -> Graph:
    """The graph with node `order[i]` renamed to i."""
    new_name = jnp.append(jnp.argsort(order), len(order)).astype(jnp.int32)
    return new_name[parents[order]]


def _sorted_to_width(parents: Graph, width: int) -> Graph:
    """The first `width` parents of each node, in increasing order."""
    padded = jnp.pad(parents, ((0, 0), (0, width)), constant_values=len(parents))
    return jnp.sort(padded, axis=1)[:, :width]


@jax.jit
def _as_graph(model: OrderedModel, dag: Dag) -> Graph:
    """The part of `dag` that the model admits, on its nodes, with an empty slot in every row."""
    parents = _renamed(jnp.asarray(dag.parents), model.order)
    is_admitted = jnp.take_along_axis(admitted_parents(model), parents, 1, fill_value=False)
    kept = _sorted_to_width(jnp.where(is_admitted, parents, model.size), model.max_parents)
    return _sorted_to_width(kept, model.max_parents + 1)


@functools.partial(jax.jit, static_argnames="width")
def _as_state(model: OrderedModel, graph: Graph, width: int) -> SamplerState:
    by_column = _renamed(graph, jnp.argsort(model.order))
    return SamplerState(Dag(_sorted_to_width(by_column, width), model.order))


def _check_dag(model: OrderedModel, dag: Dag) -> None:
    """Raise if `dag` is known to have no posterior weight."""
    check_single(dag, "GraphSampler")
    if dag.size != model.size:
        raise ValueError(f"The graph has {dag.size} nodes, and the data have {model.size} columns.")
    if not known(dag, model.order, model.prior.edge_probability):
        return
    check_follows(dag, model.order)
    parent, child = edge_arrays(np.asarray(dag.parents))
    if len(crowded := np.flatnonzero(np.bincount(child) > model.max_parents)):
        raise ValueError(
            f"Node {listing(crowded)} has more than max_parents={model.max_parents} parents. "
            "Raise that, or start from another graph."
        )
    if varies_by_edge(model.prior):
        node = np.argsort(np.asarray(model.order))
        chances = np.asarray(model.prior.edge_probability)[node[parent], node[child]]
        if len(impossible := np.flatnonzero(chances == 0)):
            raise ValueError(
                f"The edge {parent[impossible[0]]} -> {child[impossible[0]]} has a prior "
                "probability of 0. Start from a graph without it."
            )


def _warn_of_rounding(error: Float[np.ndarray, " p"]) -> None:
    if len(nodes := np.flatnonzero(~(error < TOLERABLE_ERROR))):
        warnings.warn(
            f"In {error.dtype}, the log posterior of node {listing(nodes)} may be off by "
            f"{error[nodes].max():.2g} nats. {rounding_remedy(error.dtype)}",
            stacklevel=3,
        )
