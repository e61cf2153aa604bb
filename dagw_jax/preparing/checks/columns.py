"""Findings about the columns' distributions, and about what they share."""

import numpy as np
from jaxtyping import Bool

from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.excerpt import Excerpt, Index, counted
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, Marginals
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.survey import misshapen

_LOADED = 0.1  # of a column's variance, which the factors explain


def _only_by_factors(look: Look) -> bool:
    """Whether the columns have their shapes from batches."""
    completion = look.with_factors
    if not completion.factors:
        return False
    plain = np.where(completion.unknown, np.nan, look.survey.plain.standardised[:, :WINDOW])
    left = np.where(completion.unknown, np.nan, completion.projected(np.nan_to_num(plain)))
    return not misshapen(Marginals(left).shapes()).any()


def skew(look: Look, is_discrete: Bool[np.ndarray, " p"], was_transformed: bool) -> Finding | None:
    """Skewed and heavy-tailed columns, but for the discrete ones."""
    marginals = look.survey.plain.marginals
    if look.wild_cells.any():
        marginals = Marginals(np.where(look.wild_cells, np.nan, look.survey.plain.values))
    shapes = marginals.shapes()
    columns = np.flatnonzero(misshapen(shapes) & ~is_discrete)
    if not len(columns) or _only_by_factors(look):
        return None
    columns = columns[np.argsort(shapes.p_value[columns], kind="stable")]
    is_skewed = shapes.is_skewed[columns]
    kind = "rank" if was_transformed else "power"
    remedy = f"adjust=dw.Adjust(transform={kind!r}) (--transform {kind})"
    suits_log = is_skewed & (shapes.skew[columns] > 0) & (marginals.ordered[0, columns] > 0)
    if suits_log.all() and not was_transformed:
        remedy += ", or log for these columns, which are positive"
    shape = "Skew" if is_skewed.all() else "Skew or heavy tails"
    message = (
        f"{shape} in {counted(len(columns), 'column')}: {look.tame.columns_text(columns)}. A few "
        "extreme rows then decide the edges, so that true ones are missed and false ones seem "
        f"sure. Set {remedy}."
    )
    return Finding("skew", message, look.tame.names(columns))


def discrete_columns(look: Look) -> Bool[np.ndarray, " p"]:
    """Those with few values, or many cells at one, in more rows than would explain it."""
    marginals = look.survey.plain.marginals
    return marginals.is_discrete & (marginals.counts >= FEWEST_JUDGED)


def discrete(look: Look) -> Finding | None:
    """Columns that no transform makes normal."""
    if not len(columns := np.flatnonzero(discrete_columns(look))):
        return None
    message = (
        "Few values, or many cells at one value such as zero, in "
        f"{counted(len(columns), 'column')}: {look.tame.columns_text(columns)}. As a parent such a "
        "column does no harm, but its own parents are less sure than they seem. If it was set by "
        "design, put it early with tiers (--tiers). If it is skewed, "
        "adjust=dw.Adjust(transform='rank') (--transform rank) helps in part."
    )
    return Finding("discrete", message, look.tame.names(columns))


def factor_finding(excerpt: Excerpt, columns: Index, remedy: int | str) -> Finding:
    """About factors that bear on these columns, the most affected first."""
    message = (
        "Hidden batches or factors move many columns together, most of all "
        f"{excerpt.columns_text(columns)}. The graph mimics them with false edges that seem sure. "
        "If a column records the batch or the subject, name it in design=dw.Design(covariates=...) "
        "(--covariate) or as its subject (--subject). Else set "
        f"adjust=dw.Adjust(factors={remedy!r}) (--factors {remedy})."
    )
    return Finding("factors", message, excerpt.names(columns))


def factors(look: Look, allowed: int) -> Finding | None:
    """Hidden factors in the first columns, beyond those that were `allowed` for."""
    completion = look.with_factors
    if not completion.factors:
        return None
    table = np.nan_to_num(look.cleaned)  # with variances of about 1
    explained = np.var(table - completion.projected(table), axis=0)
    remedy = allowed + completion.factors if allowed else "auto"
    return factor_finding(look.tame, most_loaded(explained), remedy)


def most_loaded(shares: np.ndarray) -> Index:
    """The columns of whose variance a factor has a notable share, the largest first."""
    ranking = np.argsort(-shares, kind="stable")
    return ranking[shares[ranking] >= min(_LOADED, shares.max() / 2)]
