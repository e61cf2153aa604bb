"""Fitting a `Prior` by gradient: its unconstrained coordinates, hyperprior and objective.

The diagonal scales share a gamma hyperprior whose shape and mean are fitted too, which pools them
as far as the data agree. Each scale is integrated out by Laplace's method, while the
other settings are fitted: maximising over p scales instead would let the prior memorise the data.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float
from scipy.special import logit

from dagw_jax.graphs.dag import Dag
from dagw_jax.scoring.bound import ANCHORS
from dagw_jax.scoring.prior import Prior, varies_by_edge
from dagw_jax.scoring.score import log_marginal_likelihood

Coordinates = dict[str, Any]
SETTINGS = ("scale", "c", "b", "edge_probability")


def coordinates_of(prior: Prior, free: tuple[str, ...]) -> Coordinates:
    """The settings `free` on scales where every real value is a proper prior."""
    scale = np.asarray(prior.scale, float)
    every = {
        "c": np.log(max(float(prior.c) - 1, 0.1)),
        "b": np.log(float(prior.b) - 2),
    }
    if "edge_probability" in free:
        every["edge_probability"] = logit(float(prior.edge_probability))
    if "scale" in free:
        every |= {"scale": np.log(scale), "level": np.log(scale.mean()), "pooling": np.log(2.0)}
    pooled = ("level", "pooling") if "scale" in free and scale.ndim == 1 else ()
    return {name: every[name] for name in (*free, *pooled)}


def prior_at(coordinates: Coordinates, fixed: Prior) -> Prior:
    """`fixed` with the settings that `coordinates` hold."""
    maps = {
        "scale": jnp.exp,
        "c": lambda x: 1 + jnp.exp(x),
        "b": lambda x: 2 + jnp.exp(x),
        "edge_probability": jax.nn.sigmoid,
    }
    names = [name for name in SETTINGS if name in coordinates]
    values = [maps[name](coordinates[name]) for name in names]
    return eqx.tree_at(lambda prior: [getattr(prior, name) for name in names], fixed, values)


def _log_anchors(coordinates: Coordinates) -> Any:
    present = [(coordinates[name], *law) for name, law in ANCHORS.items() if name in coordinates]
    return -sum(((x - centre) / deviation) ** 2 for x, centre, deviation in present) / 2


def _pool(coordinates: Coordinates) -> tuple[Array, Array, Array]:
    """The shape, rate and log normalising factor of the scales' gamma hyperprior."""
    shape, log_rate = jnp.exp(coordinates["pooling"]), coordinates["pooling"] - coordinates["level"]
    return shape, jnp.exp(log_rate), shape * log_rate - gammaln(shape)


def _log_hyperprior(coordinates: Coordinates, prior: Prior, dag: Dag) -> Any:
    value = _log_anchors(coordinates)
    if "pooling" in coordinates:
        shape, rate, factor = _pool(coordinates)
        children = jnp.zeros(dag.size).at[dag.parents].add(1, mode="drop")
        curvature = shape + ((prior.c - 1) * dag.parent_counts + prior.b + children) / 2 - 1
        density = factor + shape * coordinates["scale"] - rate * prior.scale
        value += jnp.sum(density - jnp.log(curvature) / 2)
    return value


def graph_objective(
    coordinates: Coordinates, fixed: Prior, dag: Dag, whole: Any, training: Any
) -> Float[Array, ""]:
    """The exact log marginal likelihood with the graph prior and hyperprior, up to a constant.

    `whole` and each item of `training` are `(rows, degrees)`. With training sets, it is the mean
    log predictive density of the rows that each leaves out, scaled to the whole table.
    """
    prior = prior_at(coordinates, fixed)
    value = log_marginal_likelihood(whole[0], whole[1], dag, prior)
    if training:
        parts = [value - log_marginal_likelihood(rows, n, dag, prior) for rows, n in training]
        value = sum(parts) * whole[1] / sum(whole[1] - part[1] for part in training)
    if not varies_by_edge(prior):  # a matrix is never tuned, so it would only add a constant
        edges, pairs = jnp.sum(dag.parent_counts), float(math.comb(dag.size, 2))
        # Half an edge and half an absent one keep the edge probability off 0 and 1.
        value += prior.log_graph_probability(edges + 0.5, pairs + 1)
    return value + _log_hyperprior(coordinates, prior, dag)


@functools.cache
def default_optimizer(steps: int) -> optax.GradientTransformation:
    """Adam with a falling rate. Cached, so that equal calls share compiled code."""
    return optax.adam(optax.cosine_decay_schedule(0.3, steps, alpha=0.01), b1=0.8, b2=0.9)


def _looks_ahead(optimizer: optax.GradientTransformation, start: Coordinates) -> bool:
    """Whether it is or holds `optax.lookahead`, which moves a fast and a slow copy of the point."""

    def is_lookahead(state: Any) -> bool:
        return isinstance(state, optax.LookaheadState)

    try:  # on a single copy, lookahead would log a warning
        state = jax.eval_shape(optimizer.init, optax.LookaheadParams.init_synced(start))
    except (AttributeError, LookupError, TypeError, ValueError):  # a mask needs a single copy
        return False
    return any(map(is_lookahead, jax.tree.leaves(state, is_leaf=is_lookahead)))


def descend(
    optimizer: optax.GradientTransformation,
    steps: int,
    start: Coordinates,
    loss: Callable[[Coordinates], Any],
) -> tuple[Coordinates, Float[Array, " steps"]]:
    """Minimise `loss`: the end, and the values on the way."""
    solver = optax.with_extra_args_support(optimizer)
    looks_ahead = _looks_ahead(optimizer, start)

    def step(carry: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], Array]:
        point, state = carry
        value, slope = jax.value_and_grad(loss)(point.fast if looks_ahead else point)
        change, state = solver.update(slope, state, point, value=value, grad=slope, value_fn=loss)
        return (optax.apply_updates(point, change), state), value

    first: Any = optax.LookaheadParams.init_synced(start) if looks_ahead else start
    (end, _), values = lax.scan(step, (first, solver.init(first)), length=steps)
    return end.slow if looks_ahead else end, values


@eqx.filter_jit
def ascend(
    optimizer: optax.GradientTransformation,
    steps: int,
    start: Coordinates,
    *arguments: Any,
) -> tuple[Coordinates, Float[Array, " steps"]]:
    """Maximise `graph_objective` with these arguments: the end, and the values on the way."""
    end, losses = descend(optimizer, steps, start, lambda at: -graph_objective(at, *arguments))
    return end, -losses
