"""What was repaired, in words."""

import numpy as np

from dagw_jax.preparing.excerpt import Excerpt, counted
from dagw_jax.preparing.repairs.codes import codes_text
from dagw_jax.preparing.repairs.factors import most_chosen
from dagw_jax.preparing.repairs.rare import RareKind
from dagw_jax.preparing.repairs.repairing import Repaired
from dagw_jax.preparing.repairs.survey import Survey
from dagw_jax.preparing.repairs.transforms import KINDS, kind_of


def set_aside(given: Excerpt, kept: Excerpt, survey: Survey, repaired: Repaired) -> list[str]:
    """The values that the fit does not use. The user is warned of these."""
    statements = []
    if codes := survey.codes:
        statements.append(
            f"Took {codes_text(codes)} for a missing value in {counted(len(codes), 'column')}: "
            f"{given.columns_text(list(codes))}."
        )
    if len(rows := np.flatnonzero(survey.is_wild_row)):
        statements.append(
            f"Gave no weight to {counted(len(rows), 'wild row')}: {given.rows_text(rows)}."
        )
    rows, columns = np.nonzero(repaired.working.wild)
    if len(rows):
        statements.append(
            f"Treated {counted(len(rows), 'wild cell')} as missing: "
            f"{kept.cells_text(rows, columns)}."
        )
    return statements


def kind_text(kept: Excerpt, kind: RareKind) -> str:
    """A rare kind of row, as the object of a sentence."""
    return (
        f"{counted(len(kind.rows), 'row')} of a rare kind, which all stand out alike in "
        f"{kept.columns_text(kind.columns)}: {kept.rows_text(kind.rows)}"
    )


def modelled(kept: Excerpt, repaired: Repaired, missing: int, chose_factors: bool) -> list[str]:
    """How the model differs from the plain one."""
    statements = []
    if transforms := repaired.scaled.transforms:
        by_kind = {
            kind: sorted(at for at in transforms if kind_of(transforms[at]) == kind)
            for kind in KINDS
        }
        parts = [f"{kind} for {kept.columns_text(at)}" for kind, at in by_kind.items() if at]
        statements.append(
            f"Transformed {counted(len(transforms), 'column')}: {'; '.join(parts)}. Coefficients, "
            "means and covariances are on the transformed scale; predictions and likelihoods are "
            "in the data's units."
        )
    statements += [f"Kept {kind_text(kept, kind)}." for kind in repaired.rare_kinds]
    if missing:
        statements.append(
            f"Drew {counted(missing, 'missing cell')} from the model, on the assumption that they "
            "are missing at random."
        )
    completion = repaired.working.completion
    if completion.factors:
        statement = f"Allowed for {counted(completion.factors, 'hidden factor')}, beside the edges."
        if chose_factors and completion.factors == most_chosen(*completion.table.shape):
            statement += (
                " No more are chosen for a table of this size, but a larger number can be given "
                "(--factors)."
            )
        statements.append(statement)
    return statements
