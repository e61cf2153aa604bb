"""One Gibbs step on the parent set of every node in a batch. Start reading here.

A node with the parent set S takes a step in two halves:

1. Pick one of its parents, or none, and take that out. Call the set that remains R.
2. Draw the new set among R itself and R with any one variable added.

So one kind of step removes a parent, adds one, swaps one for another, or changes nothing.

Why the posterior `p(S)` is invariant: let `q(R | S)` be the chance of arriving at R in the first
half, and consider the joint law `p(S) q(R | S)`, whose margin is `p(S)`. The first half draws R
given S. The second draws S given R, if it weighs each outcome S by `p(S) q(R | S)`. These are the
two full conditionals of the joint law, so nothing needs to be accepted or rejected.

q is a lottery. Of k optional parents, which are those that the user does not require, each holds
one ticket. "None" holds `1 + k // 4`, so that a node with many parents still tries additions.

A set is stored as a row of slots, of which some are empty. The first half empties a slot, and the
second refills it or not. How many slots there are plays no part in the argument. Nor does
`max_parents`: a larger set has the log weight `NEVER`, so it is never drawn.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from dagw_jax._numerics import positive_log, with_slice
from dagw_jax.sampling import categorical
from dagw_jax.sampling.families import (
    Emptied,
    Families,
    candidate_scores,
    empty_slot,
    fill_slot,
    from_scratch,
    refresh_tile,
)
from dagw_jax.sampling.posterior import ParentPosterior, Parents
from dagw_jax.scoring.score import NEVER
from dagw_jax.scoring.updates import over_tiles

_PARENTS_PER_EXTRA_TICKET = 4


class Uniforms(NamedTuple):
    """The random numbers of one step."""

    pick: Float[Array, " batch"]  # for the first half
    outcome: Float[Array, " batch"]  # for the second: a tile of candidates, or no new parent
    group: Float[Array, " batch"]  # a group of candidates within that tile
    member: Float[Array, " batch"]  # a candidate within that group


class Greed(NamedTuple):
    """Turns the second half into a maximisation. The defaults leave it a Gibbs draw."""

    inverse_temperature: Float[Array, ""] | float = 1.0
    inertia: Float[Array, ""] | float = 0.0  # nats added to the score of changing nothing


def init(posterior: ParentPosterior, parents: Parents) -> Families:
    """Chains that stand at `parents`. A step needs each row to have an empty slot."""
    return from_scratch(posterior, parents)


def _tickets_for_none(count: Int[Array, " batch"]) -> Int[Array, " batch"]:
    return 1 + count // _PARENTS_PER_EXTRA_TICKET


def _all_tickets(count: Int[Array, " batch"]) -> Int[Array, " batch"]:
    return count + _tickets_for_none(count)


def pick(
    posterior: ParentPosterior, families: Families, uniforms: Uniforms
) -> Int[Array, " batch"]:
    """Draw a ticket's number. Of k optional parents, 0 to k - 1 pick one, and the rest none."""
    tickets = _all_tickets(posterior.count_optional(families.parents))
    return (uniforms.pick * tickets.astype(uniforms.pick.dtype)).astype(jnp.int32)


def step(
    posterior: ParentPosterior,
    families: Families,
    ticket: Int[Array, " batch"],
    uniforms: Uniforms,
    greed: Greed,
) -> Families:
    """Take out what `ticket` picks, and draw what takes its place.

    With a ticket from `pick` and the default `Greed`, this leaves the posterior invariant.
    """
    emptied = empty_slot(posterior, families, _slot(posterior, families, ticket))
    emptied, entering = _draw_entering(posterior, emptied, families.score, uniforms, greed)
    return fill_slot(posterior, emptied, entering)


def _slot(
    posterior: ParentPosterior, families: Families, ticket: Int[Array, " batch"]
) -> Int[Array, " batch"]:
    """The slot of the picked parent, or the first empty slot if none was picked."""
    filled = families.parents != posterior.empty
    filled_so_far = categorical.running_sum(filled.astype(families.score.dtype)).astype(jnp.int32)
    skipped = posterior.required_count + ticket  # the required parents lead the row
    from_picked_on = filled_so_far > skipped[:, None]
    picks_a_parent = ticket < posterior.count_optional(families.parents)
    return categorical.first_true(jnp.where(picks_a_parent[:, None], from_picked_on, ~filled))


def _log_ticket_ratio(posterior: ParentPosterior, rest: Families) -> Float[Array, " batch"]:
    """`log q(R | R) - log q(R | R + j)`, which is the same for every added variable j."""
    count = posterior.count_optional(rest.parents)
    dtype = rest.score.dtype
    picking_none = _tickets_for_none(count).astype(dtype) / _all_tickets(count).astype(dtype)
    picking_the_added = 1 / _all_tickets(count + 1).astype(dtype)
    return positive_log(picking_none / picking_the_added)


def _draw_entering(
    posterior: ParentPosterior,
    emptied: Emptied,
    old_score: Float[Array, " batch"],
    uniforms: Uniforms,
    greed: Greed,
) -> tuple[Emptied, Int[Array, " batch"]]:
    """The second half. Also returns the families with their tiles refreshed.

    Divided by `p(old S) q(R | R + j)`, the weights `p(S) q(R | S)` of the outcomes are:

    - a new parent j: `p(R + j) / p(old S)`;
    - leaving the slot empty: `p(R) / p(old S)`, times the ticket ratio;
    - putting back the parent that was taken out, if one was: 1.

    There can be thousands of new parents, so they are weighed in blocks, called tiles, and only
    each tile's total is kept. The draw is among the tiles and the two other outcomes. If it is a
    tile, the candidate is then drawn within it.
    """
    batch, tiles, tile_length = posterior.optional.shape

    def candidate_log_weights(emptied: Emptied, tile: Array) -> Float[Array, "batch tile"]:
        gains = candidate_scores(posterior, emptied, tile) - old_score[:, None]
        return jnp.maximum(greed.inverse_temperature * gains, NEVER)

    def weigh_tile(tile: Array, carry: tuple[Emptied, Array]) -> tuple[Emptied, Array]:
        emptied, totals = carry
        emptied = refresh_tile(emptied, tile)
        total = categorical.log_total(candidate_log_weights(emptied, tile))
        return emptied, with_slice(totals, tile, total)

    nothing = jnp.full((tiles, batch), NEVER, old_score.dtype)
    in_use = emptied.rest.tiles_in_use
    emptied, of_tiles = over_tiles(weigh_tile, (emptied, nothing), in_use, tiles)

    took_a_parent = emptied.previous != posterior.empty
    unchanged = greed.inverse_temperature * greed.inertia  # the log weight of the old set
    put_back = jnp.where(took_a_parent, unchanged, NEVER)
    removal = greed.inverse_temperature * (emptied.rest.score - old_score)
    leave_empty = jnp.where(took_a_parent, removal, unchanged)
    leave_empty += _log_ticket_ratio(posterior, emptied.rest)

    outcomes = jnp.column_stack([of_tiles.T, leave_empty, put_back])
    outcome = categorical.draw(outcomes, uniforms.outcome)
    drew_a_tile = outcome < tiles
    drew_empty = outcome == tiles

    # Rows that drew no tile ignore their candidate. A lone tile's weights need not be redone.
    tile = jnp.minimum(outcome, tiles - 1) if tiles > 1 else jnp.int32(0)
    within = candidate_log_weights(emptied, tile)
    member = categorical.draw_in_groups(within, uniforms.group, uniforms.member)
    candidate = tile * tile_length + member
    no_new_parent = jnp.where(drew_empty, posterior.empty, emptied.previous)
    return emptied, jnp.where(drew_a_tile, candidate, no_new_parent)
