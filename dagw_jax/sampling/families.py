"""The state of a batch of chains, and the exact score of one change to each.

A family is a node with its parents. This file joins the node score to the rank-one updates of
`scoring/updates.py`, which follow each family in the posterior's scale and in the prior's. Nothing
here is random.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import HostOrDevice
from dagw_jax.sampling.posterior import ParentPosterior, Parents
from dagw_jax.scoring import updates
from dagw_jax.scoring.score import node_score

TOLERABLE_ERROR = 0.05  # nats of `score_error`

Roots = tuple[Float[Array, "batch width width"] | None, ...]
"""The `inverse_root` of the parents' block in each scale but a diagonal one."""


class Families(NamedTuple):
    """Each chain's present parents."""

    parents: Parents
    score: Float[Array, " batch"]
    tracked: tuple[updates.Tracked, ...]  # in each of `ParentPosterior.scales`


class Emptied(NamedTuple):
    """Families in the middle of a step, with one slot of each emptied."""

    before: Families
    slot: Int[Array, " batch"]
    in_slot: Bool[Array, "batch width"]  # rows are short, so a mask is cheaper than indexing
    previous: Int[Array, " batch"]  # what the slot held: a parent, or `ParentPosterior.empty`
    rest: Parents  # those that remain
    score: Float[Array, " batch"]  # of the rest
    vacancies: tuple[updates.Vacancy, ...]


class Tried(NamedTuple):
    """Families with something else in the slot."""

    parents: Parents
    score: Float[Array, " batch"]
    trials: tuple[updates.Trial, ...]


class Regressions(NamedTuple):
    """Each node i regressed on its parents S in the posterior's scale A."""

    coefficients: Float[HostOrDevice, "batch width"]
    inverse_diagonal: Float[HostOrDevice, "batch width"]  # of A[S, S]
    residual: Float[HostOrDevice, " batch"]  # A[i, i | S]


def shared_score(
    posterior: ParentPosterior, count: Int[Array, " batch"], summaries: Sequence[updates.Summary]
) -> Float[Array, " batch"]:
    """The score of `count` parents, but for the priors of single edges."""
    in_posterior, in_prior = summaries
    log_det_ratio = in_posterior.log_det - in_prior.log_det
    return node_score(
        posterior.terms, count, log_det_ratio, in_posterior.residual, in_prior.residual
    )


def _score(
    posterior: ParentPosterior,
    parents: Parents,
    parts: Sequence[updates.Tracked | updates.Vacancy | updates.Trial],
) -> Float[Array, " batch"]:
    summaries = [part.summary for part in parts]
    score = shared_score(posterior, posterior.count_parents(parents), summaries)
    if posterior.extra_log_odds is None:
        return score
    by_variable = posterior.extra_log_odds.reshape(len(parents), -1)
    return score + jnp.sum(jnp.take_along_axis(by_variable, parents, axis=1), axis=1)


def from_scratch(posterior: ParentPosterior, parents: Parents) -> tuple[Families, Roots]:
    """The families with these parents, free of the rounding that updates accumulate."""
    groups = posterior.slot_groups(parents)
    parts = [updates.track(scale, posterior.child, parents, groups) for scale in posterior.scales]
    tracked, roots = zip(*parts)
    return Families(parents, _score(posterior, parents, tracked), tracked), roots


def empty_slot(
    posterior: ParentPosterior, families: Families, slot: Int[Array, " batch"]
) -> Emptied:
    """Empty one slot of each family."""
    in_slot = jnp.arange(families.parents.shape[1], dtype=slot.dtype)[None] == slot[:, None]
    previous = jnp.max(jnp.where(in_slot, families.parents, 0), axis=1)
    rest = jnp.where(in_slot, posterior.empty, families.parents)
    vacancies = tuple(
        updates.vacate(scale, tracked, slot, previous)
        for scale, tracked in zip(posterior.scales, families.tracked)
    )
    score = _score(posterior, rest, vacancies)
    return Emptied(families, slot, in_slot, previous, rest, score, vacancies)


def try_in_slot(
    posterior: ParentPosterior, emptied: Emptied, entering: Int[Array, " batch"]
) -> Tried:
    """The families with `entering` in the slot. `ParentPosterior.empty` leaves it empty."""
    groups = posterior.slot_groups(emptied.before.parents)
    trials = []
    for scale, tracked, vacancy in zip(posterior.scales, emptied.before.tracked, emptied.vacancies):
        products = None if scale.is_diagonal else scale.column(emptied.rest, entering, groups)
        trials.append(
            updates.attempt(
                scale, tracked, vacancy, emptied.in_slot, posterior.child, entering, products
            )
        )
    parents = jnp.where(emptied.in_slot, entering[:, None], emptied.rest)
    return Tried(parents, _score(posterior, parents, trials), tuple(trials))


def settle(
    emptied: Emptied, tried: Tried, accepted: Bool[Array, " batch"]
) -> tuple[Families, tuple[updates.Innovation | None, ...]]:
    """The tried families where `accepted`, else the old ones, and what now fills the slot."""
    before = emptied.before
    refilled = [
        updates.refill(*parts, emptied.slot, emptied.in_slot, accepted)
        for parts in zip(before.tracked, emptied.vacancies, tried.trials)
    ]
    tracked, entered = zip(*refilled)
    parents = jnp.where(accepted[:, None], tried.parents, before.parents)
    return Families(parents, jnp.where(accepted, tried.score, before.score), tracked), entered


def _diagonal(matrices: Float[Array, "batch k k"]) -> Float[Array, "batch k"]:
    batch, size, _ = matrices.shape
    return matrices.reshape(batch, -1)[:, :: size + 1]  # jnp.diagonal compiles to much more


def regressions(families: Families) -> Regressions:
    """What the posterior of each family's coefficients and residual variance depends on."""
    summary, system = families.tracked[0]
    assert system is not None  # the posterior's scale holds the data, so it is not diagonal
    return Regressions(system.coefficients, _diagonal(system.inverse), summary.residual)


def score_error(posterior: ParentPosterior, families: Families) -> Float[Array, " batch"]:
    """Each score's likely rounding error, in nats.

    Rounding is relative to whole columns, while a score depends on what is left of them after a
    regression, and multiplies its logarithm by half the degrees of freedom. The errors of the
    rank-one updates compound, and in float64 they outgrow that before it matters.
    """
    system = families.tracked[0].system
    assert system is not None
    regression = regressions(families)
    of_parents = jnp.max(_diagonal(system.block) * regression.inverse_diagonal, axis=1)
    of_child = 1 + jnp.sum(system.coefficients * system.cross, axis=1) / regression.residual
    inflation = jnp.maximum(of_parents, of_child)
    relative = inflation * jnp.finfo(inflation.dtype).eps
    compounded = relative**2 * inflation if inflation.dtype == jnp.float64 else 0
    return jnp.maximum(posterior.terms.degrees * relative, compounded)
