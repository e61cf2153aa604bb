"""One move of a block: its members take a new order among themselves, and new parents with it.

Each member keeps the parents that are not among its candidates, and all other nodes keep theirs.

1. An order of the members is drawn, among all of them, in proportion to the weight of the best
   graph that it admits.
2. Each member draws its parents among all subsets of its candidates that this order admits.
3. Metropolis and Hastings's test accepts the graph, or keeps the old one.

Why the posterior `p(G)` is invariant: let `e(G)` count the orders of the members that admit G, and
give G one of them at random. The pair has the law `p(G) / e(G)`. Steps 1 and 2 propose a pair,
whatever the present one is, with a probability in proportion to `p(G) best / total`: `best` and
`total` are the largest weight and the summed weight of the graphs that its order admits. So the
test compares `total / (best e(G))`. It is this `e(G)` that keeps a graph from gaining weight by
suiting many orders, as it does in the usual samplers of orders.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dagw_jax._numerics import HostOrDevice
from dagw_jax.sampling import categorical
from dagw_jax.sampling.orders import ancestry, permutations
from dagw_jax.sampling.orders.lattice import holds, subset_scores
from dagw_jax.sampling.orders.posterior import DagPosterior, Members, Parents, compacted
from dagw_jax.scoring.score import NEVER
from dagw_jax.scoring.tiled import take


class Temperatures(NamedTuple):
    """Log weights are divided by these."""

    of_orders: Float[HostOrDevice, ""]
    of_parents: Float[HostOrDevice, ""]

    @property
    def are_exact(self) -> Bool[HostOrDevice, ""]:
        """Whether they leave the posterior as it is. Only then is a move tested."""
        return (self.of_orders == 1) & (self.of_parents == 1)


class Noise(NamedTuple):
    """The random numbers of one move."""

    orders: Float[Array, "2 members members"]  # Gumbel's, for the new order and the present one
    subsets: Float[Array, "2 members"]  # uniform
    accept: Float[Array, ""]


class _Choices(NamedTuple):
    """What each member may do."""

    scores: Float[Array, "subsets members"]  # with each subset of its candidates
    usable: Int[Array, "earlier members"]  # the candidates, after each set of members
    best: permutations.LogFactors  # its best score after each set of members

    def admitted(self, before: Int[Array, " members"]) -> Float[Array, "members subsets"]:
        """The scores under an order, less the best of them."""
        members = jnp.arange(len(before))
        subsets = jnp.arange(len(self.scores), dtype=jnp.int32)
        is_admitted = subsets[None] & ~take(self.usable, before, members)[:, None] == 0
        gaps = self.scores.T - take(self.best, before, members)[:, None]
        return jnp.where(is_admitted, gaps, NEVER).astype(jnp.float32)


def _best_within(scores: Float[Array, "subsets members"]) -> Float[Array, "subsets members"]:
    """For each subset, the best score of any of its subsets."""
    subsets, count = scores.shape
    for bit in range(subsets.bit_length() - 1):
        halves = scores.reshape(-1, 2, count << bit)
        scores = lax.optimization_barrier(jnp.maximum(halves, halves[:, :1]))
    return scores.reshape(subsets, count)


def _choices(scores: Array, of_fixed: Array, of_candidates: Array) -> _Choices:
    """The last two are the members that the fixed parents and each candidate come after."""
    count, candidates = of_candidates.shape
    later = ~jnp.arange(2**count, dtype=jnp.int32)
    is_usable = of_candidates.T[:, None, :] & later[None, :, None] == 0
    usable = ancestry.union(jnp.where(is_usable, ancestry.bits(candidates)[:, None, None], 0), 0)
    best = take(_best_within(scores), usable, jnp.arange(count))
    return _Choices(scores, usable, jnp.where(of_fixed & later[:, None] == 0, best, NEVER))


def _log_surplus(admitted: Float[Array, "members subsets"]) -> Float[Array, ""]:
    """`log(total / best)`."""
    return jnp.sum(jnp.log(jnp.sum(jnp.exp(admitted), axis=1)))


def step(
    posterior: DagPosterior,
    members: Members,
    parents: Parents,
    candidates: Int[Array, "members candidates"],
    ancestors: Int[Array, " padded"],
    temperatures: Temperatures,
    noise: Noise,
) -> tuple[Parents, Bool[Array, ""]]:
    """The members' new parents, and whether a proposal took a last slot and may be cut short.

    `ancestors` are those of `ancestry.ancestors`.
    """
    empty, width = posterior.empty, parents.shape[1]
    is_free = jnp.any(parents[:, :, None] == candidates[:, None, :], axis=2)
    fixed = compacted(jnp.where(is_free, empty, parents), empty, width)
    scores = subset_scores(posterior, members, fixed, candidates)
    choices = _choices(scores, ancestry.demands(ancestors, fixed), take(ancestors, candidates))

    tempered = choices.best / temperatures.of_orders
    order = permutations.drawn(tempered, permutations.log_totals(tempered), noise.orders[0])
    admitted = choices.admitted(order)
    sharpened = admitted / temperatures.of_parents.astype(admitted.dtype)
    subset = categorical.draw_in_groups(sharpened, *noise.subsets)
    chosen = jnp.where(take(jnp.asarray(holds(candidates.shape[1])), subset), candidates, empty)
    proposed = compacted(jnp.hstack([fixed, chosen]), empty, width)

    def test() -> Bool[Array, ""]:
        old, new = (
            permutations.meeting(ancestry.demands(ancestors, rows)) for rows in (parents, proposed)
        )
        old_counts, new_counts = permutations.log_totals(old), permutations.log_totals(new)
        old_order = permutations.drawn(old, old_counts, noise.orders[1])
        log_ratio = _log_surplus(admitted) - new_counts[-1]
        log_ratio -= _log_surplus(choices.admitted(old_order)) - old_counts[-1]
        return noise.accept < jnp.exp(log_ratio)

    accepted = lax.cond(temperatures.are_exact, test, lambda: jnp.bool_(True))
    return jnp.where(accepted, proposed, parents), jnp.any(proposed[:, -1] != empty)
