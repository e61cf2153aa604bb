"""Findings about what a table lacks: cells of its design, and rows that join two columns."""

import numpy as np

from dagw_jax.preparing.checks.finding import Finding
from dagw_jax.preparing.design.coding import Coding
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.overlap import REMEDY, overlap_text, seldom_together
from dagw_jax.preparing.pictures import Picture, along_rows
from dagw_jax.preparing.repairs.covariates import wild_covariates


def design_outliers(given: Excerpt, coding: Coding, study: Study) -> Finding | None:
    """Codes and wild values among the covariates and the times."""
    if (wild := wild_covariates(given, coding, study)) is None:
        return None
    fault = (
        f"The table has {wild}. Such a value hides the covariate's effect, so that all variables "
        "which follow it are joined by edges that seem sure."
    )
    remedy = (
        "Correct those cells, or give their rows no weight with adjust=dw.Adjust(outliers=True) "
        "(--outliers)."
    )
    names, first = wild.excerpt.names(wild.columns), int(wild.columns[0])
    values = names[0], wild.excerpt.cells.column(first)
    panel = along_rows("One column along the rows", wild.excerpt, values, wild.is_wild[:, first])
    picture = Picture("Each mark is a row. Crosses are wild, or hold a code.", (panel,))
    return Finding.of("outliers", fault, remedy, picture, names, tuple(wild.rows.tolist()))


def overlap(sample: Excerpt) -> Finding | None:
    """Pairs of columns that few of these rows have both of."""
    known = ~np.isnan(sample.cells.block(slice(None)))
    if not len(pairs := seldom_together(known)):
        return None
    names = sample.names(range(known.shape[1]))
    panels = tuple(
        along_rows(f"Where {names[at]!r} is known", sample, (names[at], sample.cells.column(at)))
        for at in pairs[0, :2]
    )
    picture = Picture("Each dot is a row in which the column is known.", panels)
    columns = sample.names(np.unique(pairs[:, :2]))
    return Finding.of("overlap", overlap_text(pairs, names), REMEDY, picture, columns)
