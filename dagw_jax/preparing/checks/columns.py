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
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED, Marginals, misshapen
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.transforms import Power, normal_scores

_LOADED = 0.1  # of a column's variance, which the factors explain
_FEWEST_COUNTED = 5  # columns
_NEARLY_ALL = 0.9  # of the pairs of counts, which a common depth moves together
_SURE_CORRELATION = 2.0  # standard errors


def _only_by_factors(look: Look) -> bool:
    """Whether the columns have their shapes from batches."""
    completion = look.with_factors
    if not completion.factors:
        return False
    plain = np.where(completion.unknown, np.nan, look.survey.plain.standardised[:, :WINDOW])
    left = np.where(completion.unknown, np.nan, completion.projected(np.nan_to_num(plain)))
    return not misshapen(Marginals(left).shapes()).any()


def _values_picture(look: Look, column: int) -> Picture:
    (name,) = look.tame.names([column])
    panel = histogram("Its values", name, look.survey.plain.values[:, column])
    return Picture(f"The column {name!r}. The model expects the shape of a bell.", (panel,))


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


def _skewed_errors(look: Look, columns: Index) -> Finding:
    """About misshapen columns whose edges are straight as they are."""
    fault = (
        f"Skewed or heavy-tailed errors in {counted(len(columns), 'column')}: "
        f"{look.tame.columns_text(columns)}. Their edges are straight in the data's own units, "
        "which does little harm, though a few extreme rows can make a false edge seem sure."
    )
    remedy = (
        "Leave these columns as they are: a transform would bend their edges and add false ones."
    )
    names = look.tame.names(columns)
    return Finding.of("skew", fault, remedy, _values_picture(look, columns[0]), names)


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
    straight = list(look.survey.scaled.declined)
    is_bent = np.isin(columns, list(look.survey.scaled.transforms))
    if straight and not is_bent.any():
        return _skewed_errors(look, columns)
    columns = columns[~np.isin(columns, straight)]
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
    if straight:
        remedy = (
            "Set adjust=dw.Adjust(transform='auto') (--transform auto), which spares the skewed "
            f"columns whose edges are straight: {look.tame.columns_text(straight)}."
        )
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
    remedy = "If such a column was set by design, put it early with tiers (--tiers)."
    scaled = look.survey.scaled
    if np.isin(columns, list(scaled.transforms)).any():
        kind = "auto" if scaled.declined else "rank"
        remedy += (
            f" If it is skewed, adjust=dw.Adjust(transform={kind!r}) (--transform {kind}) helps in "
            "part."
        )
    names = look.tame.names(columns)
    return Finding.of("discrete", fault, remedy, _values_picture(look, columns[0]), names)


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


def _count_columns(look: Look) -> Index:
    """The first columns that hold counts, if most do and vary more than Poisson's law allows."""
    values = look.survey.plain.values[:, :WINDOW]
    center, spread = Marginals(values).core(trims=False)
    is_whole = ~np.any((values < 0) | (values % 1 > 0), axis=0)
    is_whole &= look.survey.plain.marginals.distinct[:WINDOW] > 2
    columns = np.flatnonzero(is_whole)
    are_counts = np.sum(spread[columns] ** 2 > center[columns]) > len(is_whole) / 2
    return columns if are_counts and len(columns) >= _FEWEST_COUNTED else columns[:0]


def _depth(look: Look) -> Finding | None:
    """Counts that all rise and fall with their row's total."""
    if not len(columns := _count_columns(look)) or len(look.cleaned) < FEWEST_JUDGED:
        return None
    counts = look.survey.plain.values[:, columns]
    scores = np.nan_to_num(np.apply_along_axis(normal_scores, 0, counts))
    correlations = np.corrcoef(scores.T)
    # Positive edges also move columns together, so without a factor nearly all pairs must be sure.
    least = 0 if look.with_factors.factors else _SURE_CORRELATION / np.sqrt(len(scores))
    if np.mean(correlations[np.triu_indices(len(columns), 1)] > least) < _NEARLY_ALL:
        return None
    totals = np.nansum(counts, axis=1)
    low, high = np.quantile(totals, [0.05, 0.95])
    columns = columns[np.argsort(-correlations.sum(axis=0), kind="stable")]
    fault = (
        f"The counts of a row rise and fall together, as with an uneven depth of sequencing or "
        f"sampling: most rows' totals lie between {low:,.0f} and {high:,.0f}. It moves most of all "
        f"{look.tame.columns_text(columns)}. The graph mimics it with positive edges that seem "
        "sure."
    )
    remedy = (
        "Allow for the depth as a hidden factor, with adjust=dw.Adjust(transform='rank', "
        "factors=1) (--transform rank --factors 1). Dividing by the totals would tie the columns."
    )
    names, total = look.tame.names(columns), ("total of the row", totals)
    most_moved = names[0], look.survey.plain.values[:, columns[0]]
    panels = (
        along_rows("The depth along the rows", look.tame, total),
        scatter("The column that it moves most", total, most_moved),
    )
    return Finding.of("factors", fault, remedy, Picture("Each dot is a row.", panels), names)


def factors(look: Look, allowed: int, were_chosen: bool) -> Finding | None:
    """Hidden factors in the first columns, beyond those that were `allowed` for."""
    if not allowed and (depth := _depth(look)):
        return depth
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
