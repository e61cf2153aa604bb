"""`tune`: a prior fitted by gradient, for a given graph or in alternation with the search."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float

from dagw_jax._numerics import listing, plain_array, require_known, scatter_root
from dagw_jax._streams import generator
from dagw_jax.gaussian.families import scatter_rows
from dagw_jax.graphs.dag import Dag
from dagw_jax.graphs.padding import Parents
from dagw_jax.runtime.environment import own_settings
from dagw_jax.sampling.walk import Schedule
from dagw_jax.scoring import tuning
from dagw_jax.scoring.prior import Prior, check_prior, check_shapes, varies_by_edge
from dagw_jax.scoring.score import checked_rows
from dagw_jax.search.constraints import PARENT_LIMIT, Constraints
from dagw_jax.search.edge_priors import EdgePriors
from dagw_jax.search.exploration import explore
from dagw_jax.search.problem import Problem, Run, Scatter
from dagw_jax.search.tuner import Tuner

_STEPS_BETWEEN_DRAWS = 64
_FOLDS = 4
_CONVERGED = 1e-3  # nats a variable


class Tuning(NamedTuple):
    """The result of `tune`."""

    prior: Prior
    dag: Dag  # the given graph, or the last one drawn
    trace: Float[np.ndarray, " steps"]  # the objective before each step, up to a constant
    converged: bool  # it moved by under 0.001 a variable in the last tenth of the steps


def _free_settings(start: Prior, fixed: Sequence[str] | str, size: int) -> tuple[str, ...]:
    held = {fixed} if isinstance(fixed, str) else set(fixed)
    if unknown := sorted(held - set(tuning.SETTINGS)):
        raise ValueError(f"Cannot fix {listing(unknown)}; choose from {listing(tuning.SETTINGS)}.")
    if np.ndim(start.scale) == 2 and "scale" not in held:
        raise ValueError("A full scale matrix cannot be tuned. Add 'scale' to fixed.")
    if "c" in held:
        # With c < 1, a tuned b could leave the proper region.
        check_shapes(start if "b" in held else Prior(c=start.c, b=2 + 1e-9), size - 1)
    if start.edge_beta is not None or varies_by_edge(start):
        held.add("edge_probability")
    if not (free := tuple(name for name in tuning.SETTINGS if name not in held)):
        raise ValueError("Every setting is fixed, so there is nothing to tune.")
    return free


def _problem(centred: jax.Array, degrees: int, prior: Prior | None, seed: int) -> Problem:
    rows = np.asarray(centred)
    count, size = rows.shape
    if len(constant := np.flatnonzero(~np.any(rows, axis=0))):
        raise ValueError(f"Column {listing(constant)} does not vary. Drop it.")
    rows = scatter_root(rows)
    constraints = Constraints.only_limit(size, PARENT_LIMIT)
    if prior is not None and varies_by_edge(prior):
        edge_priors = EdgePriors.of_matrix(np.asarray(prior.edge_probability))
        constraints = constraints.with_edge_priors(edge_priors).along_order()
    return Problem(Scatter(rows, count, degrees), constraints, Run(seed=seed))


def _draw_graph(tuner: Tuner, parents: Parents, rng: np.random.Generator) -> tuple[Parents, Dag]:
    """The next draw, also as a `Dag` of the walk's width, so that rounds share compiled code."""
    nodes = np.arange(len(parents), dtype=np.int32)
    walked = tuner.target(parents).walk(
        nodes, parents, rng, Schedule(sampling_steps=_STEPS_BETWEEN_DRAWS)
    )
    parents = walked.end.parents
    return parents, Dag(jnp.asarray(np.sort(parents, axis=1)), jnp.asarray(nodes))


def _on_host(prior: Prior) -> Prior:
    found = jax.device_get(prior)
    return Prior(found.scale, found.c, found.b, found.edge_probability, edge_beta=found.edge_beta)


def _check_optimizer(optimizer: Any, start: tuning.Coordinates) -> None:
    """Trace one step on a plain loss, so that whatever fails is the optimiser's own."""

    def one_step(point: tuning.Coordinates) -> Any:
        return tuning.descend(optimizer, 1, point, lambda at: sum(map(jnp.sum, at.values())))

    try:
        jax.eval_shape(one_step, start)
    except (AttributeError, TypeError, ValueError, IndexError) as error:
        raise ValueError(
            "This optimizer cannot be used. Give an optax optimiser, such as optax.adam(0.1), "
            "that needs no more than the loss, its value and its gradient. It failed with "
            f"{type(error).__name__}: {error}"
        ) from error


def tune(
    x: Any,
    dag: Dag | None = None,
    prior: Prior | None = None,
    mean: str = "zero",
    *,
    fixed: Sequence[str] | str = (),
    objective: str = "marginal",
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 150,
    rounds: int = 4,
    seed: int = 0,
) -> Tuning:
    """Optimise a `Prior` through the exact marginal likelihood of `x`, which is used as given.

    Args:
        dag: The graph. Without one, `rounds` draws of a graph in column order alternate with
            the optimisation.
        prior: The start. A number as its scale is tuned as one number and a vector as a
            diagonal, which is the default. A matrix of edge probabilities stays as it is.
        fixed: Any of "scale", "c", "b" and "edge_probability", to hold at the start's values.
            A tuned c stays above 1 and a tuned b above 2, so the prior stays proper.
        objective: "marginal", or "held-out" for the predictive likelihood of four folds.
        optimizer: An optax optimiser, L-BFGS and lookahead included. The default is Adam.
        steps: The optimiser's steps in each round.
    """
    if objective not in ("marginal", "held-out"):
        raise ValueError(f"objective must be 'marginal' or 'held-out', not {objective!r}.")
    if steps < 2 or rounds < 1:
        raise ValueError("steps must be at least 2, and rounds at least 1.")
    require_known("tune", "Inside, differentiate log_posterior.", x, dag, prior)
    x = np.asarray(plain_array(x), float)
    if x.ndim != 2 or len(x) < _FOLDS:
        raise ValueError(f"The data have shape {x.shape}; give at least {_FOLDS} rows.")
    size = x.shape[1]
    check_prior(prior or Prior(), size, searched=True)
    rng = generator(seed)
    solver = optimizer or tuning.default_optimizer(steps)

    with own_settings():
        whole = checked_rows(x, dag or Dag.from_edges([], size), prior or Prior(), mean)
        folds = rng.permutation(len(x)) % _FOLDS
        held_out = range(_FOLDS) if objective == "held-out" else ()
        training = [scatter_rows(x[folds != fold], size, mean) for fold in held_out]
        tuner = Tuner(_problem(*whole, prior, seed), prior)
        free = _free_settings(tuner.prior, fixed, size)
        if optimizer is not None:
            _check_optimizer(optimizer, tuning.coordinates_of(tuner.prior, free))
        parents = explore(tuner, rng, tune=tuner.active and not fixed) if dag is None else None
        point = tuning.coordinates_of(tuner.prior, free)
        traces = []
        for _ in range(rounds if dag is None else 1):
            if parents is not None:
                parents, dag = _draw_graph(tuner, parents, rng)
            arrays = jax.tree.map(np.asarray, (point, tuner.prior, dag, whole, training))
            point, trace = tuning.ascend(solver, steps, *arrays)
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((point, trace))):
                raise ValueError("The optimiser diverged. Lower its learning rate.")
            tuner.prior = _on_host(tuning.prior_at(point, tuner.prior))
            traces.append(np.asarray(trace))

    assert dag is not None
    last_tenth = traces[-1][-max(steps // 10, 2) :]
    converged = bool(np.ptp(last_tenth) < _CONVERGED * size)
    return Tuning(tuner.prior, dag, np.concatenate(traces), converged)
