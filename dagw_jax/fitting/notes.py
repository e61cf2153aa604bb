"""The warnings of a fit, which are given at once and kept with the result."""

import warnings

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.settings import Settings
from dagw_jax.graphs.padding import Padding
from dagw_jax.preparing.collinearity import COLLINEAR_NOTE
from dagw_jax.preparing.knowledge import Knowledge, unused_priors_notes
from dagw_jax.scoring.prior import Prior, varies_by_edge
from dagw_jax.search import resolution
from dagw_jax.search.constraints import PARENT_LIMIT
from dagw_jax.search.diagnostics import advised_tolerance, is_unmixed
from dagw_jax.search.lasso import Lasso
from dagw_jax.search.methods import Method
from dagw_jax.search.outcome import Outcome
from dagw_jax.search.refining import TOLERANCE_LIMIT
from dagw_jax.tables.names import Header
from dagw_jax.tables.suspects import suspicions
from dagw_jax.tables.table import Table

_MORE_EFFORT = 5  # times the present


class Notes:
    """The warnings so far."""

    def __init__(self) -> None:
        self.given: tuple[str, ...] = ()

    def give(self, notes: list[str]) -> None:
        """Warn the caller of the function that calls this."""
        self.given += tuple(notes)
        for note in notes:
            warnings.warn(note, stacklevel=3)


def table_notes(table: Table, is_covariance: bool) -> list[str]:
    """How the table was understood, and what looks wrong with it."""
    notes = []
    if ranked := list(table.header.levels):
        notes.append(
            f"The ordered categories of {listing(ranked)} were fitted as their ranks: 0, 1, ..."
        )
    return notes if is_covariance else notes + suspicions(table)


def knowledge_notes(
    knowledge: Knowledge, method: Method, prior: Prior | None, header: Header
) -> list[str]:
    """What the user has said of edges that the search cannot follow."""
    notes = unused_priors_notes(knowledge, header)
    any_possible = knowledge.constraints.edge_priors.probability.any()
    if prior is not None and varies_by_edge(prior) and len(header.names) > 1 and not any_possible:
        notes.append(
            "edge_probability is 0 for every edge along the order, so the graph is empty. Its "
            "entries are [parent, child]; a matrix of [child, parent] must be transposed."
        )
    if isinstance(method, Lasso) and any_possible:
        notes.append(
            "The Lasso scores no graphs, so of the edges' own priors it follows only the zeros. "
            "Use another method."
        )
    return notes


def rounding_notes(record: Record) -> list[str]:
    """Which columns are too nearly collinear to be scored. Raises where no digit is left."""
    is_tuned = record.settings.prior == "tuned"
    least = resolution.ROUGH_OVER_ORDERS if record.learned and is_tuned else resolution.ROUGH
    inflation = resolution.inflations(record.statistics.scatter, record.outcome)
    names = np.array(record.header.names, object)[record.columns]
    if not is_tuned and (is_singular := inflation > resolution.SINGULAR).any():
        raise ValueError(resolution.singular_message(listing(names[is_singular])))
    rough = names[inflation >= least]
    if not len(rough) or any(note.startswith(COLLINEAR_NOTE) for note in record.warnings):
        return []
    return [
        f"Nearly collinear columns: other columns determine {listing(rough)} to "
        f"{np.log10(least) // 2:.0f} digits or more. That is finer than the search resolves, so "
        "their edges may be wrong. Drop them (--drop), or replace each by its difference from "
        "the columns that it follows."
    ]


def more_effort(effort: float, over_orders: bool) -> str:
    """The remedy for chains that disagree at this `effort`."""
    more = _MORE_EFFORT * effort
    remedy = f"Set effort={more:g} (--effort {more:g}), which takes {_MORE_EFFORT} times as long."
    if over_orders:
        remedy += (
            " On a dense graph they may never agree: then rely on the edges with a small Monte "
            "Carlo error, or narrow the orders with tiers (--tiers)."
        )
    return remedy


def outcome_notes(
    outcome: Outcome, names: np.ndarray, settings: Settings, tolerance: float | None
) -> list[str]:
    """Where the search fell short. `names` follow the order."""
    notes = []
    mixture = outcome.mixture
    full = np.unique(mixture.child[Padding(len(names)).counts(mixture.parents) >= PARENT_LIMIT])
    candidates = np.full(len(full), len(names) - 1) if outcome.averages_orders else full
    limited = full[candidates > PARENT_LIMIT]
    if settings.max_parents is None and len(limited):
        notes.append(
            f"{listing(names[limited])} reached the limit of {PARENT_LIMIT} parents. Set a higher "
            "max_parents (--max-parents), or use a sparser prior."
        )
    return notes + _mixing_notes(outcome, names, settings.effort, tolerance)


def _mixing_notes(
    outcome: Outcome, names: np.ndarray, effort: float, tolerance: float | None
) -> list[str]:
    if outcome.sampled is None:
        return []
    error, rhat = outcome.sampled.error, outcome.sampled.rhat

    def worst_first(chosen: np.ndarray) -> str:
        return listing(names[chosen][np.argsort(-error[chosen], kind="stable")])

    times = float(f"{max(outcome.longer_by, 1.1):.2g}")
    how_long = f"about {times:,g} times as long as this search"
    notes = []
    missed = error > (tolerance or np.inf)
    if missed.any():
        notes.append(
            f"{missed.sum()} of {len(names)} variables missed tolerance={tolerance:g}, with errors "
            f"up to {error.max():.2g}: {worst_first(missed)}. Sampling stopped at its limit of "
            f"{TOLERANCE_LIMIT} times the first pass, which effort (--effort) multiplies. Meeting "
            f"the tolerance would take {how_long}."
        )
    if (unmixed := is_unmixed(error, rhat)).any():
        rough = ", so the probabilities of their parents"
        if outcome.averages_orders:
            rough = (
                ". They end in different orders there, so the probabilities of edges and directions"
            )
        note = (
            f"The chains have not mixed for {unmixed.sum()} of {len(names)} variables{rough} "
            f"are rough (errors up to {error[unmixed].max():.2f}, R-hat up to "
            f"{rhat[unmixed].max():.2f}): {worst_first(unmixed)}."
        )
        if not missed.any():
            note += f" {more_effort(effort, outcome.averages_orders)}"
        # Chains in different orders seldom meet, so their errors foretell no time.
        if not missed.any() and not outcome.averages_orders:
            advised = advised_tolerance(tolerance)
            note += (
                f" Or set tolerance={advised:g} (--tolerance {advised:g}), which would take "
                f"{how_long} at best, and up to {TOLERANCE_LIMIT} times if the chains are stuck."
            )
        notes.append(note)
    return notes
