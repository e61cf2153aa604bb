"""`fit`: check, standardise, search, and return to the data's units."""

import contextlib
import dataclasses
import itertools
import os
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from dagw_jax import __version__
from dagw_jax._forks import refuse_fork
from dagw_jax._numerics import listing, require_known
from dagw_jax.fitting.record import Record
from dagw_jax.fitting.result import Fit
from dagw_jax.fitting.storage import read_record
from dagw_jax.graphs.dag import pad_parents
from dagw_jax.preparing import knowledge
from dagw_jax.preparing.statistics import check_size, summarise, summarise_covariance
from dagw_jax.runtime.checkpoint import fingerprint, open_journal
from dagw_jax.scoring.prior import Prior, check_prior, check_shapes, relabel_prior
from dagw_jax.search import methods
from dagw_jax.search.diagnostics import UNMIXED_ERROR
from dagw_jax.search.lasso import Lasso
from dagw_jax.search.problem import PARENT_LIMIT, Outcome, Problem, Progress, ignore_progress
from dagw_jax.search.shotgun import Shotgun
from dagw_jax.tables.reading import as_table
from dagw_jax.tables.suspects import suspicions
from dagw_jax.tables.table import Table


def fit(
    data: Any,
    order: Sequence[Any] | str | None = None,
    method: str | Lasso | Shotgun = "average",
    prior: Prior | None = None,
    mean: str = "unknown",
    standardize: bool = True,
    max_parents: int | None = None,
    tiers: Sequence[Sequence[Any]] | None = None,
    forbidden: Any = (),
    required: Any = (),
    seed: int = 0,
    *,
    effort: float = 1.0,
    n: int | None = None,
    drop_missing: bool = False,
    dtype: str = "float64",
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Learn a graph and its Gaussian model from a table.

    Args:
        data: One row an observation: an array, a sparse matrix, a data frame, an AnnData or what
            `read_table` returns. With `n`, a covariance matrix or one triangle of it.
        order: Names or indices with parents first. By default the columns' own order.
            "learn" searches for one, within the tiers if there are any.
        method: "average" samples graphs, "map" searches for the best, "exact" enumerates.
            "shotgun" and "lasso" are the paper's; a `Shotgun` or a `Lasso` changes their settings.
        prior: Used as given, on the standardised columns. By default it is tuned on the data,
            except that the paper's methods take the paper's prior.
        mean: "unknown" spends one degree of freedom on the means; "zero" does not.
        standardize: Centre the columns and scale them to unit variance first.
        max_parents: The most parents of a variable. Without it, reaching 127 gives a warning.
        tiers: Groups of columns; no edge leads to an earlier group. Columns that none lists come
            first, or where `...` stands among the groups.
        forbidden: `(parent, child)` edges to leave out.
        required: `(parent, child)` edges to keep in.
        seed: One seed gives one result.
        effort: Multiplies the work of the search.
        n: Says that `data` is the sample covariance (divisor n - 1) of n rows with zero means.
        drop_missing: Leave out rows with missing values, with a warning, instead of raising.
        dtype: "float32" for a GPU with slow float64. Where that is too coarse for the data, the
            search starts again in float64 and warns.
        checkpoint: A folder that keeps the work done. The same call again resumes from it.
        progress: Called with a stage's name, the work done and the work in all.
    """
    refuse_fork()
    require_known("fit", "Inside, use log_posterior and toggle_scores.", prior, seed, effort, order)
    _check_settings(method, prior, mean, max_parents, seed, effort, n, dtype)
    method_name = method if isinstance(method, str) else type(method).__name__.lower()
    if method_name in ("shotgun", "lasso"):
        prior = prior or Prior()
        method = Shotgun() if method == "shotgun" else Lasso() if method == "lasso" else method
    table = as_table(data)
    header, (count, size) = table.header, table.shape
    check_size(count if n is None else n, size)
    learn, tier = isinstance(order, str) and order == "learn", knowledge.tier_numbers(tiers, header)
    if learn and (method_name in ("shotgun", "lasso") or not standardize):
        raise ValueError(
            "order='learn' needs standardised columns, so that variances do not pick directions, "
            "and the method 'average', 'map' or 'exact'."
        )
    columns = knowledge.resolve_order(None if learn else order, tier, header)
    node, names = np.argsort(columns), np.array(table.names, object)[columns]
    edges = knowledge.resolve_edges(required, forbidden, tier if learn else node, not learn, header)
    needed, banned = (pad_parents(node[pairs[:, 0]], node[pairs[:, 1]], size) for pairs in edges)
    most = min(PARENT_LIMIT if max_parents is None else max_parents, size - 1)
    if (crowded := np.sum(needed < size, axis=1) > most).any():
        raise ValueError(
            f"More than {most} parents are required for {listing(names[crowded])}. "
            "Raise max_parents."
        )
    if prior is not None:
        check_prior(prior, size, searched=True)
        check_shapes(prior, most)

    doubts = _ranks_note(table) + (suspicions(table) if n is None else [])
    _warn(doubts)  # they may explain an error that follows
    if n is None:
        statistics, notes = summarise(table, columns, mean, standardize, drop_missing)
    else:
        statistics, notes = summarise_covariance(table, columns, n, mean, standardize)
    _warn(notes)
    data_parts = statistics.rows, statistics.count, statistics.degrees
    problem = Problem(
        *data_parts, most, needed, banned, effort, seed, progress or ignore_progress, dtype
    )
    prior = prior and relabel_prior(jax.device_get(prior), columns)
    if isinstance(method, Shotgun) and method.starts is not None:
        starts = knowledge.resolve_starts(method.starts, columns, problem)
        method = dataclasses.replace(method, starts=starts)
    origin = "given" if order is not None else "column" if tiers is None else "tier and column"
    settings = {
        "method": method_name,
        "order": "learned" if learn else origin,
        "prior": "tuned" if prior is None else "fixed",
        "mean": mean,
        "standardize": bool(standardize),
        "max_parents": None if max_parents is None else int(max_parents),
        "required": len(edges[0]),
        "forbidden": len(edges[1]),
        "effort": float(effort),
        "seed": int(seed),
        "dtype": dtype,
    }
    if not isinstance(method, str):
        settings |= {k: np.asarray(v).item() for k, v in vars(method).items() if k != "starts"}
    journal: Any = contextlib.nullcontext()
    if checkpoint is not None:
        described = settings | {"tiers": tier.tolist()}
        journal = open_journal(checkpoint, _identity(table, columns, problem, prior, described))
    plan, later = (method, prior, tier[columns] if learn else None), []
    with journal as opened:
        problem = dataclasses.replace(problem, journal=opened)
        try:
            found, outcome = methods.search(problem, *plan)
        except FloatingPointError as error:
            found, outcome = methods.search(dataclasses.replace(problem, dtype="float64"), *plan)
            later.append(f"On these data {error}, so the search was run again in float64.")
    columns, statistics = columns[found], statistics.reordered(found)
    later += _outcome_notes(problem, outcome, names[found], max_parents is None)
    _warn(later)
    return Fit(Record(header, columns, statistics, outcome, settings, (*doubts, *notes, *later)))


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit that `Fit.save` wrote to `path`, with this or any earlier release."""
    with open(path, "rb") as stream:
        return Fit(read_record(stream, str(path)))


def _identity(
    table: Table,
    columns: np.ndarray,
    problem: Problem,
    prior: Prior | None,
    settings: dict[str, Any],
) -> dict[str, str]:
    """What makes two runs the same one."""
    # The cells themselves: their factorisation changes with the number of BLAS threads.
    data = itertools.chain([columns, problem.count], table.cells.blocks())
    knowledge = problem.required, problem.forbidden
    return {
        "data or order": fingerprint(data),
        "settings": fingerprint([settings, *knowledge, *jax.tree.leaves(prior)]),
        "software": fingerprint([__version__, jax.__version__, np.__version__]),
    }


def _ranks_note(table: Table) -> list[str]:
    if not (names := list(table.header.levels)):
        return []
    return [f"The ordered categories of {listing(names)} were fitted as their ranks: 0, 1, ..."]


def _check_settings(
    method: Any,
    prior: Any,
    mean: str,
    max_parents: Any,
    seed: Any,
    effort: float,
    n: Any,
    dtype: str,
) -> None:
    if dtype not in ("float64", "float32"):
        raise ValueError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    if not isinstance(method, Lasso | Shotgun) and method not in methods.NAMES:
        raise ValueError(f"method must be one of {listing(methods.NAMES)}, not {method!r}.")
    if not isinstance(prior, Prior | None):
        raise ValueError("prior must be a Prior, or None to tune one. The paper's is Prior().")
    if mean not in ("zero", "unknown"):
        raise ValueError(f"mean must be 'zero' or 'unknown', not {mean!r}.")
    for name, value in (("max_parents", max_parents or 0), ("seed", seed), ("n", n or 0)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise ValueError(f"{name} must be a whole number, zero or more, not {value!r}.")
    if not 0 < effort < np.inf:
        raise ValueError(f"effort must be a positive number, not {effort!r}.")


def _outcome_notes(
    problem: Problem, outcome: Outcome, names: np.ndarray, limited: bool
) -> list[str]:
    notes, mixture = [], outcome.mixture
    full = np.unique(mixture.child[problem.counts(mixture.parents) >= PARENT_LIMIT])
    if limited and len(full := full[full > PARENT_LIMIT]):
        notes.append(
            f"{listing(names[full])} reached the limit of {PARENT_LIMIT} parents. Set a higher "
            "max_parents (--max-parents), or use a sparser prior."
        )
    error = outcome.arrays.get("error", np.zeros(0))
    if count := int(np.sum(error > UNMIXED_ERROR)):
        notes.append(
            f"The chains have not mixed for {count} of {problem.size} variables, so the "
            f"probabilities of their parents are rough: "
            f"{listing(names[np.argsort(-error)[:count]])}. Raise effort (--effort)."
        )
    return notes


def _warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)
