"""Roughly what each candidate would add to the score of an emptied family.

The logarithms here are in float32, and so may be the scans behind them. These numbers only
propose a move; `families.py` scores it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from dagw_jax.sampling.families import Emptied, Families, Roots, shared_score
from dagw_jax.sampling.posterior import ParentPosterior
from dagw_jax.scoring import scans
from dagw_jax.scoring.reduced import Tiled
from dagw_jax.scoring.score import NEVER, at_count
from dagw_jax.scoring.updates import Innovation, Tracked, Vacancy

ROUGH = jnp.float32


class Candidates(NamedTuple):
    """The variables that could join each family."""

    addable: Bool[Array, "tiles batch tile"]  # optional, and not a parent when the step began
    scans: tuple[scans.Scan | None, ...]  # in each of `ParentPosterior.scales` but a diagonal one
    tiles_in_use: Int[Array, ""]  # no node of the batch has a candidate in a later tile


Changes = tuple[scans.Change | None, ...]


def _cells(posterior: ParentPosterior, variables: Int[Array, "batch k"]) -> tuple[Array, ...]:
    """Where some variables of each family stand in an array of tiles."""
    batch, _, tile = posterior.optional.shape
    return variables // tile, jnp.arange(batch)[:, None], variables % tile


def from_scratch(posterior: ParentPosterior, families: Families, roots: Roots) -> Candidates:
    """The candidates of families that have just been built from scratch."""
    tiles = posterior.optional.shape[1]
    in_use = jnp.any(posterior.optional, axis=(0, 2))
    tiles_in_use = jnp.max(jnp.where(in_use, jnp.arange(1, tiles + 1, dtype=jnp.int32), 1))
    parents = families.parents
    addable = posterior.optional.swapaxes(0, 1).at[_cells(posterior, parents)].set(False)
    groups = posterior.slot_groups(parents)

    def start(scale: Tiled, tracked: Tracked, root: Array | None) -> scans.Scan | None:
        if tracked.system is None or root is None:
            return None
        family = scans.Regressed(
            posterior.child, parents, groups, root, tracked.system.coefficients
        )
        return scans.start(scale, family, addable.shape, tiles_in_use)

    started = tuple(map(start, posterior.scales, families.tracked, roots))
    return Candidates(addable, started, tiles_in_use)


def changes(posterior: ParentPosterior, candidates: Candidates, emptied: Emptied) -> Changes:
    """What emptying the slot does to the scans. Every tile in use then needs `refresh_tile`."""
    parents = emptied.before.parents
    groups = posterior.slot_groups(parents)

    def change(scale: Tiled, scan: scans.Scan | None, vacancy: Vacancy) -> scans.Change | None:
        if scan is None or vacancy.left is None:
            return None
        return scans.change(scale, scan, vacancy.left, parents, groups)

    return tuple(map(change, posterior.scales, candidates.scans, emptied.vacancies))


def refresh_tile(
    posterior: ParentPosterior, candidates: Candidates, changes: Changes, tile: Int[Array, ""]
) -> Candidates:
    """Bring one tile up to date with the parents that remain."""
    refreshed = tuple(
        None if scan is None or change is None else scans.refresh_tile(scale, scan, change, tile)
        for scale, scan, change in zip(posterior.scales, candidates.scans, changes)
    )
    return candidates._replace(scans=refreshed)


def common_gain(posterior: ParentPosterior, emptied: Emptied) -> Float[Array, " batch"]:
    """What one more parent adds to the score if it explains nothing and costs no precision."""
    count = posterior.count_parents(emptied.rest)
    summaries = [vacancy.summary for vacancy in emptied.vacancies]
    gain = shared_score(posterior, count + 1, summaries) - shared_score(posterior, count, summaries)
    return jnp.maximum(gain, NEVER)


def _own_gains(
    posterior: ParentPosterior,
    candidates: Candidates,
    emptied: Emptied,
    read: Callable[[Array], Float[Array, "batch k"]],
) -> Float[Array, "batch k"]:
    """The rest of the gain, for the variables that `read` takes from an array of tiles."""
    _, tiles, tile = posterior.optional.shape
    count = posterior.count_parents(emptied.rest) + 1
    # A smaller residual counts for a set in the posterior's scale, and against it in the prior's.
    exponents = (
        -at_count(posterior.terms.posterior_shape, count),
        posterior.terms.prior_shape[count],
    )
    dtype = posterior.posterior_scale.scan_dtype
    limits = jnp.finfo(dtype)
    gains: Array | float = 0.0
    variances = []
    for scale, scan, vacancy, exponent in zip(
        posterior.scales, candidates.scans, emptied.vacancies, exponents
    ):
        ridge = read(scale.ridge.astype(dtype).reshape(tiles, 1, tile))
        if scan is None:
            variances.append(ridge)
            continue
        # The floors keep rounding from reaching a logarithm with a value that is not positive.
        variance = jnp.maximum(read(scan.variance), jnp.maximum(ridge, limits.tiny**0.25))
        inverse_residual = 1 / vacancy.summary.residual
        floor = jnp.maximum(scale.ridge[posterior.child] * inverse_residual, limits.eps)
        explained = read(scan.covariance) ** 2 / variance * inverse_residual.astype(dtype)[:, None]
        unexplained = jnp.maximum(1 - explained, floor.astype(dtype)[:, None])
        gains += exponent.astype(ROUGH)[:, None] * jnp.log(unexplained.astype(ROUGH))
        variances.append(variance)
    ratio = jnp.minimum(variances[0] / variances[1], float(jnp.finfo(ROUGH).max))
    gains -= jnp.log(ratio.astype(ROUGH)) / 2
    if posterior.extra_log_odds is not None:
        gains += read(posterior.extra_log_odds.swapaxes(0, 1)).astype(ROUGH)
    return gains


def tile_gains(
    posterior: ParentPosterior, candidates: Candidates, emptied: Emptied, tile: Int[Array, "*batch"]
) -> Float[Array, "batch tile"]:
    """What each variable of a refreshed tile adds to `common_gain`; `NEVER` if it is no candidate.

    `tile` is one index for all rows, or one for each. The slot's previous parent is no candidate.
    """

    def read(by_tile: Array) -> Array:
        return by_tile[tile] if tile.ndim == 0 else by_tile[tile, jnp.arange(by_tile.shape[1])]

    gains = _own_gains(posterior, candidates, emptied, read)
    return jnp.where(read(candidates.addable), gains, NEVER)


def previous_gain(
    posterior: ParentPosterior, candidates: Candidates, emptied: Emptied
) -> Float[Array, " batch"]:
    """The same for the slot's previous parent, as if it were a candidate."""
    tile, _, place = _cells(posterior, emptied.previous[:, None])

    def read(by_tile: Array) -> Array:
        return by_tile[tile, jnp.arange(by_tile.shape[1])[:, None], place]

    return _own_gains(posterior, candidates, emptied, read)[:, 0]


def after_step(
    posterior: ParentPosterior,
    candidates: Candidates,
    previous: Int[Array, " batch"],
    present: Int[Array, " batch"],
    entered: tuple[Innovation | None, ...],
) -> Candidates:
    """The candidates once the slot that held `previous` holds `present`."""
    variables = jnp.column_stack([previous, present])
    freed = (variables != present[:, None]) & (variables != posterior.empty)
    return candidates._replace(
        addable=candidates.addable.at[_cells(posterior, variables)].set(freed),
        scans=tuple(
            None if scan is None or innovation is None else scan._replace(entered=innovation)
            for scan, innovation in zip(candidates.scans, entered)
        ),
    )
