"""Findings about the columns' distributions, and about what they share."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.checks.look import Look
from dagw_jax.preparing.excerpt import Excerpt, Index, counted
from dagw_jax.preparing.pictures import Picture, Values, along_rows, histogram, scatter
from dagw_jax.preparing.repairs.illustrations import before_and_after
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, Marginals
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.survey import misshapen
from dagw_jax.preparing.repairs.transforms import Power, normal_scores

_LOADED = 0.1  # of a column's variance, which the factors explain


def _only_by_factors(look: Look) -> bool:
    """Whether the columns have their shapes from batches."""
    completion = look.with_factors
    if not completion.factors:
        return False
    plain = np.where(completion.unknown, np.nan, look.survey.plain.standardised[:, :WINDOW])
    left = np.where(completion.unknown, np.nan, completion.projected(np.nan_to_num(plain)))
    return not misshapen(Marginals(left).shapes()).any()


def _skew_picture(look: Look, column: int, kind: str) -> Picture:
    values = np.where(look.wild_cells[:, column], np.nan, look.survey.plain.values[:, column])
    (name,), transform = look.tame.names([column]), look.survey.scaled.transforms.get(column)
    if kind == "power" and isinstance(transform, Power):
        return before_and_after(name, kind, values, transform.forward(values))
    return before_and_after(name, "rank", values, normal_scores(values))


def _skew_remedy(kind: str, suits_log: bool, is_exhausted: bool) -> str:
    if is_exhausted:
        return (
            "Ranks have done what a transform can. What is left comes from rows that vary more "
            "than others, so fit unlike groups of rows apart, or keep fewer edges (--fdr)."
        )
    remedy = f"Set adjust=dw.Adjust(transform={kind!r}) (--transform {kind})"
    return f"{remedy}, or log for these columns, which are positive." if suits_log else f"{remedy}."


def skew(
    look: Look, is_discrete: Bool[np.ndarray, " p"], transforms: Mapping[str, str]
) -> Finding | None:
    """Skewed and heavy-tailed columns, but for the discrete ones. `transforms` have been made."""
    marginals = look.survey.plain.marginals
    if look.wild_cells.any():
        marginals = Marginals(np.where(look.wild_cells, np.nan, look.survey.plain.values))
    shapes = marginals.shapes()
    columns = np.flatnonzero(misshapen(shapes) & ~is_discrete)
    if not len(columns) or _only_by_factors(look):
        return None
    columns = columns[np.argsort(shapes.p_value[columns], kind="stable")]
    names, is_skewed = look.tame.names(columns), shapes.is_skewed[columns]
    shape = "Skew" if is_skewed.all() else "Skew or heavy tails"
    fault = (
        f"{shape} in {counted(len(columns), 'column')}: {look.tame.columns_text(columns)}. A few "
        "extreme rows then decide the edges, so that true ones are missed and false ones seem sure."
    )
    kind = "rank" if transforms else "power"
    suits_log = is_skewed & (shapes.skew[columns] > 0) & (marginals.ordered[0, columns] > 0)
    is_exhausted = all(transforms.get(name) == "rank" for name in names)
    remedy = _skew_remedy(kind, bool(suits_log.all()) and not transforms, is_exhausted)
    picture = _skew_picture(look, int(columns[0]), kind)
    if is_exhausted:  # there is no after
        picture = picture._replace(panels=(picture.panels[0]._replace(title="What is left"),))
    return Finding.of("skew", fault, remedy, picture, names)


def discrete_columns(look: Look) -> Bool[np.ndarray, " p"]:
    """Those with few values, or many cells at one, in more rows than would explain it."""
    marginals = look.survey.plain.marginals
    return marginals.is_discrete & (marginals.counts >= FEWEST_JUDGED)


def discrete(look: Look) -> Finding | None:
    """Columns that no transform makes normal."""
    if not len(columns := np.flatnonzero(discrete_columns(look))):
        return None
    fault = (
        "Few values, or many cells at one value such as zero, in "
        f"{counted(len(columns), 'column')}: {look.tame.columns_text(columns)}. As a parent such a "
        "column does no harm, but its own parents are less sure than they seem."
    )
    remedy = (
        "If such a column was set by design, put it early with tiers (--tiers). If it is skewed, "
        "adjust=dw.Adjust(transform='rank') (--transform rank) helps in part."
    )
    names = look.tame.names(columns)
    panel = histogram("Its values", names[0], look.survey.plain.values[:, columns[0]])
    picture = Picture(f"The column {names[0]!r}. The model expects the shape of a bell.", (panel,))
    return Finding.of("discrete", fault, remedy, picture, names)


def factor_finding(
    excerpt: Excerpt, table: Rows, scores: Values, columns: Index, wanted: int | str
) -> Finding:
    """About factors that bear on these columns of `table`, the most affected first."""
    fault = (
        "Hidden batches or factors move many columns together, most of all "
        f"{excerpt.columns_text(columns)}. The graph mimics them with false edges that seem sure."
    )
    remedy = (
        "If a column records the batch or the subject, name it with "
        "design=dw.Design(covariates=...) (--covariate), or as the subject (--subject). Else set "
        f"adjust=dw.Adjust(factors={wanted!r}) (--factors {wanted})."
    )
    names, factor = excerpt.names(columns), ("hidden factor", scores / (scores.std() or 1))
    panels = (
        along_rows("The factor along the rows", excerpt, factor),
        scatter("The column that it moves most", factor, (names[0], table[:, columns[0]])),
    )
    caption = "Each dot is a row, in standard deviations. Steps along the rows point to batches."
    return Finding.of("factors", fault, remedy, Picture(caption, panels), names)


def factors(look: Look, allowed: int, were_chosen: bool) -> Finding | None:
    """Hidden factors in the first columns, beyond those that were `allowed` for."""
    completion = look.with_factors
    if not completion.factors:
        return None
    table = np.nan_to_num(look.cleaned)  # with variances of about 1
    explained = table - completion.projected(table)
    columns = most_loaded(np.var(explained, axis=0))
    wanted = allowed + completion.factors if allowed or were_chosen else "auto"
    return factor_finding(look.tame, look.cleaned, explained[:, columns[0]], columns, wanted)


def most_loaded(shares: np.ndarray) -> Index:
    """The columns of whose variance a factor has a notable share, the largest first."""
    ranking = np.argsort(-shares, kind="stable")
    return ranking[shares[ranking] >= min(_LOADED, shares.max() / 2)]
