"""The walk as the devices run it: what is sent for a batch, and how the results are joined."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt8, UInt32

from dagw_jax._numerics import HostOrDevice
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.runtime.batching import concatenate
from dagw_jax.sampling.families import Regressions
from dagw_jax.sampling.posterior import ParentPosterior
from dagw_jax.sampling.walk import DRAWS, End, History, Schedule, Walked, walk
from dagw_jax.scoring.reduced import Reduced, Tiled
from dagw_jax.scoring.score import NEVER, SizeTerms
from dagw_jax.scoring.tiled import SLOT_GROUP, Stored, Whole


class Shared(NamedTuple):
    """What all chains of a call have in common. The scales stay on the devices between calls."""

    scales: tuple[Whole, Whole]
    terms: SizeTerms
    size: Int[HostOrDevice, ""]
    schedule: Schedule
    omitted: Float[HostOrDevice, "tiles total tile"] | None = None  # as in `Reduced`


class Own(NamedTuple):
    """Where the nodes differ in their data."""

    # In place of those in `Shared.terms`:
    constant: Float[HostOrDevice, "batch sizes"]
    posterior_shape: Float[HostOrDevice, "batch sizes"]
    # Either a layer of the stored matrix, or rows of `Shared.omitted`:
    layer: Int[HostOrDevice, " batch"] | None = None
    omitted: Int[HostOrDevice, "batch most"] | None = None
    omitted_count: Int[HostOrDevice, " batch"] | None = None


class Listed(NamedTuple):
    """The candidates that have a prior of their own, as padded rows."""

    parents: Int[HostOrDevice, "batch listed"]
    extra_log_odds: Float[HostOrDevice, "batch listed"]

    def by_tile(self, shape: tuple[int, ...]) -> Float[Array, "batch tiles tile"]:
        """The extra log odds of every variable."""
        batch, _, tile = shape
        cells = jnp.arange(batch)[:, None], self.parents // tile, self.parents % tile
        return jnp.zeros(shape, self.extra_log_odds.dtype).at[cells].set(self.extra_log_odds)


class Batch(NamedTuple):
    """A row for each chain, in few bytes: masks as bits, and random numbers as their seed."""

    child: Int[HostOrDevice, " batch"]
    parents: Int[HostOrDevice, "batch width"]
    required_count: Int[HostOrDevice, " batch"]
    optional_bits: UInt8[HostOrDevice, "batch tiles tile/8"]
    seeds: UInt32[HostOrDevice, "batch 2"]
    log_odds_shift: Float[HostOrDevice, " batch"]  # of every edge, from those in `Shared.terms`
    parent_limit: Int[HostOrDevice, " batch"]  # beside the one in `Shared.terms`
    listed: Listed | None
    own: Own | None = None


class Wanted(NamedTuple):
    """Which parts of a walk's result, beside its end, are copied to the host."""

    history: bool = False
    regressions: bool = False

    def of(self, walked: Walked) -> Walked:
        """The result without the other parts."""
        return Walked(
            walked.end,
            walked.history if self.history else None,
            walked.regressions if self.regressions else None,
        )

    def assemble(self, arrays: Sequence[np.ndarray]) -> Walked:
        """Such a result from its arrays, in the order of `jax.tree.leaves`."""
        parts: list[Any] = [kind._make(kind._fields) for kind in (End, History, Regressions)]
        outline = Walked(*parts)
        return jax.tree.unflatten(jax.tree.structure(self.of(outline)), arrays)


END_ONLY = Wanted()


def _own_data(shared: Shared, own: Own | None) -> tuple[Tiled, SizeTerms]:
    """The posterior's scale and the terms, for each chain's own rows."""
    whole, terms = shared.scales[0], shared.terms
    if own is None:
        return whole, terms._replace(constant=terms.constant[None])
    terms = SizeTerms(
        jnp.asarray(own.constant), terms.prior_shape, jnp.asarray(own.posterior_shape)
    )
    if own.layer is not None:
        assert isinstance(whole, Stored)
        return whole._replace(layer=jnp.asarray(own.layer)), terms
    groups = -(-jnp.max(jnp.asarray(own.omitted_count)) // SLOT_GROUP)
    return Reduced(whole, jnp.asarray(shared.omitted), jnp.asarray(own.omitted), groups), terms


def walk_batch(shared: Shared, batch: Batch) -> Walked:
    """Unpack a batch on its device, and walk it."""
    optional = jnp.unpackbits(batch.optional_bits, axis=2).astype(bool)
    posterior_scale, terms = _own_data(shared, batch.own)
    counts = jnp.arange(len(shared.terms.constant), dtype=batch.log_odds_shift.dtype)
    constant = terms.constant + batch.log_odds_shift[:, None] * counts[None]
    constant = jnp.where(counts[None] <= batch.parent_limit[:, None], constant, NEVER)
    posterior = ParentPosterior(
        child=batch.child,
        posterior_scale=posterior_scale,
        prior_scale=shared.scales[1],
        terms=terms._replace(constant=constant),
        empty=shared.size,
        required_count=batch.required_count,
        optional=optional,
        extra_log_odds=None if batch.listed is None else batch.listed.by_tile(optional.shape),
    )
    return walk(posterior, batch.parents, batch.seeds, shared.schedule)


def unmoved(parents: Parents, scores: Float[np.ndarray, " rows"], fitted: Regressions) -> Walked:
    """What a walk would return for chains that have no parent and no candidate."""
    none = np.zeros(len(scores), np.int32)
    end = End(parents, scores, np.zeros(len(scores)), none == 0, none, none, none)
    return Walked(end, History(parents, scores, parents[:, None].repeat(DRAWS, axis=1)), fitted)


def _widened(walked: Walked, width: int, padding: Padding) -> Walked:
    end, history, regressions = walked
    spare = (0, 0), (0, width - end.parents.shape[1])
    end = end._replace(parents=padding.widen(end.parents, width))
    if history is not None:
        history = history._replace(
            best_parents=padding.widen(history.best_parents, width),
            draws=padding.widen(history.draws, width),
        )
    if regressions is not None:
        regressions = regressions._replace(
            coefficients=np.pad(regressions.coefficients, spare),
            inverse_diagonal=np.pad(regressions.inverse_diagonal, spare),
        )
    return Walked(end, history, regressions)


def join_walks(parts: Sequence[Walked], padding: Padding) -> Walked:
    """Results of any widths as one, row after row."""
    width = max(part.end.parents.shape[1] for part in parts)
    return concatenate([_widened(part, width, padding) for part in parts])


def with_real_draws(walked: Walked, schedule: Schedule, padding: Padding) -> Walked:
    """Only the draws that the walk was long enough for, tidied: a fraction of the bytes."""
    if walked.history is None:
        return walked
    draws = walked.history.draws[:, : schedule.sampling_steps // schedule.thinning]
    return walked._replace(history=walked.history._replace(draws=padding.tidy(draws)))
