"""The state of a batch of chains, and the score of every set that is one change away.

A family is a node with its parents. This file joins the node score to the rank-one updates of
`scoring/updates.py`, which follow each family in the posterior's scale and in the prior's. Nothing
here is random.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import HostOrDevice, einsum
from dagw_jax.sampling.posterior import ParentPosterior, Parents
from dagw_jax.scoring import updates
from dagw_jax.scoring.score import node_score
from dagw_jax.scoring.toggles import addition_scores

TOLERABLE_ERROR = 0.05  # nats of `score_error`


class Families(NamedTuple):
    """Each chain's present parents."""

    parents: Parents
    score: Float[Array, " batch"]
    tracked: tuple[updates.Tracked, ...]  # in each of `ParentPosterior.scales`
    tiles_in_use: Int[Array, ""]  # no node of the batch has a candidate in a later tile


class Emptied(NamedTuple):
    """Families in the middle of a step, with one slot of each emptied."""

    rest: Families  # of the parents that remain
    slot: Int[Array, " batch"]
    previous: Int[Array, " batch"]  # what the slot held: a parent, or `ParentPosterior.empty`
    vacancies: tuple[updates.Vacancy | None, ...]


class Regressions(NamedTuple):
    """Each node i regressed on its parents S in the posterior's scale A."""

    coefficients: Float[HostOrDevice, "batch width"]
    inverse_diagonal: Float[HostOrDevice, "batch width"]  # of A[S, S]
    residual: Float[HostOrDevice, " batch"]  # A[i, i | S]


def _extra_log_odds(posterior: ParentPosterior, parents: Parents) -> Float[Array, " batch"] | float:
    if posterior.extra_log_odds is None:
        return 0.0
    by_variable = posterior.extra_log_odds.reshape(len(parents), -1)
    return jnp.sum(jnp.take_along_axis(by_variable, parents, axis=1), axis=1)


def _score(
    posterior: ParentPosterior, parents: Parents, tracked: tuple[updates.Tracked, ...]
) -> Float[Array, " batch"]:
    in_posterior, in_prior = tracked
    score = node_score(
        posterior.terms,
        posterior.count_parents(parents),
        in_posterior.log_det - in_prior.log_det,
        in_posterior.residual,
        in_prior.residual,
    )
    return score + _extra_log_odds(posterior, parents)


def from_scratch(posterior: ParentPosterior, parents: Parents) -> Families:
    """The families with these parents, free of the rounding that updates accumulate."""
    batch, tiles, tile = posterior.optional.shape
    in_use = jnp.any(posterior.optional, axis=(0, 2))
    tiles_in_use = jnp.max(jnp.where(in_use, jnp.arange(1, tiles + 1), 1))
    candidates = posterior.optional.at[jnp.arange(batch)[:, None], parents // tile, parents % tile]
    candidates_by_tile = candidates.set(False).swapaxes(0, 1)
    tracked = tuple(
        updates.track(scale, posterior.child, parents, candidates_by_tile, tiles_in_use)
        for scale in posterior.scales
    )
    return Families(parents, _score(posterior, parents, tracked), tracked, tiles_in_use)


def _slot_mask(parents: Parents, slot: Int[Array, " batch"]) -> Bool[Array, "batch width"]:
    """Rows are short, so a mask is cheaper than indexing."""
    return jnp.arange(parents.shape[1], dtype=slot.dtype)[None] == slot[:, None]


def empty_slot(
    posterior: ParentPosterior, families: Families, slot: Int[Array, " batch"]
) -> Emptied:
    """Empty one slot of each family. Every tile in use then needs one `refresh_tile`."""
    in_slot = _slot_mask(families.parents, slot)
    previous = jnp.max(jnp.where(in_slot, families.parents, 0), axis=1)
    parents = jnp.where(in_slot, posterior.empty, families.parents)
    vacated = [
        updates.vacate(scale, tracked, posterior.child, slot, previous)
        for scale, tracked in zip(posterior.scales, families.tracked)
    ]
    tracked, vacancies = zip(*vacated)
    rest = Families(parents, _score(posterior, parents, tracked), tracked, families.tiles_in_use)
    return Emptied(rest, slot, previous, vacancies)


def refresh_tile(emptied: Emptied, tile: Int[Array, ""]) -> Emptied:
    """Bring one tile of candidates up to date with the parents that remain."""
    tracked = tuple(
        updates.refresh_tile(tracked, vacancy, tile)
        for tracked, vacancy in zip(emptied.rest.tracked, emptied.vacancies)
    )
    return emptied._replace(rest=emptied.rest._replace(tracked=tracked))


def candidate_scores(
    posterior: ParentPosterior, emptied: Emptied, tile: Int[Array, "*batch"]
) -> Float[Array, "batch tile"]:
    """The score with each variable of a refreshed tile in the slot; `-inf` if it is no candidate.

    `tile` is one index for all rows, or one for each. The slot's previous parent is no candidate.
    """
    rest = emptied.rest
    length = posterior.optional.shape[2]
    in_posterior, in_prior = (
        updates.tile_candidates(scale, tracked, posterior.child, tile, length)
        for scale, tracked in zip(posterior.scales, rest.tracked)
    )
    log_det_ratio = rest.tracked[0].log_det - rest.tracked[1].log_det
    count = posterior.count_parents(rest.parents)
    scores = addition_scores(posterior.terms, count, log_det_ratio, in_posterior, in_prior)
    if posterior.extra_log_odds is not None:
        scores += posterior.extra_log_odds[jnp.arange(len(count)), tile]
        scores += jnp.expand_dims(_extra_log_odds(posterior, rest.parents), 1)
    # The updates mark a variable that is not optional, or is a parent, by an infinite variance.
    return jnp.where(jnp.isposinf(in_posterior.variance), -jnp.inf, scores)


def fill_slot(
    posterior: ParentPosterior, emptied: Emptied, entering: Int[Array, " batch"]
) -> Families:
    """The families with `entering` in the slot. `ParentPosterior.empty` leaves it empty."""
    rest, slot, previous, vacancies = emptied
    parents = jnp.where(_slot_mask(rest.parents, slot), entering[:, None], rest.parents)
    tracked = tuple(
        updates.refill(
            scale,
            tracked,
            vacancy,
            posterior.child,
            parents,
            slot,
            previous,
            entering,
            posterior.empty,
        )
        for scale, tracked, vacancy in zip(posterior.scales, rest.tracked, vacancies)
    )
    return Families(parents, _score(posterior, parents, tracked), tracked, rest.tiles_in_use)


def regressions(posterior: ParentPosterior, families: Families) -> Regressions:
    """What the posterior of each family's coefficients and residual variance depends on."""
    tracked = families.tracked[0]
    assert tracked.frame is not None  # the posterior's scale holds the data, so it is not diagonal
    child_row = posterior.posterior_scale.rows(posterior.child)
    # inv(A[S, S]) = root.T @ root, and basis = root @ (the parents' rows of the factor).
    basis, root = jnp.split(tracked.frame, [child_row.shape[1]], axis=2)
    whitened = einsum("bjm,bm->bj", basis, child_row)  # root @ A[S, i]
    coefficients = einsum("bj,bjk->bk", whitened, root)
    return Regressions(coefficients, jnp.sum(root**2, axis=1), tracked.residual)


def score_error(posterior: ParentPosterior, families: Families) -> Float[Array, " batch"]:
    """Each score's likely rounding error, in nats.

    Rounding is relative to whole columns, while a score depends on what is left of them after a
    regression, and multiplies its logarithm by half the degrees of freedom.
    """
    scale = posterior.posterior_scale
    regression = regressions(posterior, families)
    of_parents = jnp.max(scale.diagonal(families.parents) * regression.inverse_diagonal, axis=1)
    of_child = scale.diagonal(posterior.child) / regression.residual
    inflation = jnp.maximum(of_parents, of_child)
    return posterior.terms.degrees * inflation * jnp.finfo(inflation.dtype).eps
