"""Pictures of what can be repaired. The checks show them beforehand, and the repairs afterwards."""

import numpy as np

from dagw_jax.gaussian.conditioning import Mask, Rows, surprises
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.pictures import Panel, Picture, Values, along_rows, histogram
from dagw_jax.preparing.repairs.repairing import Repaired
from dagw_jax.preparing.repairs.survey import Survey
from dagw_jax.preparing.repairs.transforms import kind_of
from dagw_jax.preparing.repairs.working import Working


def before_and_after(name: str, kind: str, before: Values, after: Values) -> Picture:
    """A column under a transform of this kind."""
    panels = (
        histogram("Before", name, before),
        histogram(f"After the {kind} transform", f"{name}, transformed", after),
    )
    return Picture(f"The column {name!r}. The model expects the shape of a bell.", panels)


def wild_rows_panel(given: Excerpt, survey: Survey) -> Panel:
    """The statistic by which the surveyed rows were judged."""
    sizes = "times the median row's", np.sqrt(survey.row_ratios)
    return along_rows("Size of each row's residuals", given, sizes, survey.is_wild_row)


def wild_cells_panel(kept: Excerpt, standardised: Rows, working: Working, wild: Mask) -> Panel:
    """Columns beyond those of `working` have no model, so their cells count by their own size."""
    modelled = working.wild.shape[1]
    left = standardised[:, :modelled] - working.completion.explained
    sizes = np.nan_to_num(abs(standardised))
    sizes[:, :modelled] = abs(surprises(left, working.wild, working.model.whitening))
    has_wild = np.asarray(wild.any(axis=1))
    largest = np.max(sizes, axis=1, where=wild | ~has_wild[:, None], initial=0)
    title = "Most surprising cell of each row"
    return along_rows(title, kept, ("standard deviations", largest), has_wild)


def wild_picture(panels: list[Panel]) -> Picture:
    """Of the panels above."""
    return Picture("Each mark is a row. Crosses are wild, or hold a wild cell.", tuple(panels))


def repair_pictures(
    given: Excerpt, kept: Excerpt, survey: Survey, repaired: Repaired
) -> tuple[Picture, ...]:
    """What was set aside, and the transformed column that was furthest from normal."""
    scaled, working = repaired.scaled, repaired.working
    pictures, panels = [], []
    if survey.is_wild_row.any():
        panels.append(wild_rows_panel(given, survey))
    if working.wild.any():
        panels.append(wild_cells_panel(kept, scaled.standardised, working, working.wild))
    if panels:
        pictures.append(wild_picture(panels))
    if scaled.transforms:
        p_values = survey.plain.marginals.shapes().p_value
        column = min(scaled.transforms, key=p_values.__getitem__)
        (name,), kind = kept.names([column]), kind_of(scaled.transforms[column])
        is_tame = ~working.wild[:, column]
        values = scaled.values[is_tame, column], scaled.images[is_tame, column]
        pictures.append(before_and_after(name, kind, *values))
    return tuple(pictures)
