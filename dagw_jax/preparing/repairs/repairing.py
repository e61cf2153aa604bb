"""All repairs of one table, in the order in which they uncover each other."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.gaussian.conditioning import Rows
from dagw_jax.preparing.design.levelling import Levelling
from dagw_jax.preparing.repairs.adjust import AUTO, Wishes
from dagw_jax.preparing.repairs.factors import Factors, chosen_factors, given_factors
from dagw_jax.preparing.repairs.marginals import FEWEST_JUDGED
from dagw_jax.preparing.repairs.power_tuning import PowerObjective, least_widths, tuned_powers
from dagw_jax.preparing.repairs.rare import RareKind
from dagw_jax.preparing.repairs.survey import Scaled, Survey, by_column
from dagw_jax.preparing.repairs.transforms import Power
from dagw_jax.preparing.repairs.working import Working, first_completion, with_scores, worked_over
from dagw_jax.search.completion import Completion

_FIRST_CYCLES, _LATER_CYCLES = 3, 2
_TUNING_PASSES = 2
_TUNING_CELLS, _FEWEST_TUNING_ROWS = 2**19, 1000  # a longer table is tuned on some of its rows
_CLEAR_GAIN = 3.0  # nats, which keep a power that nobody asked for


class Repaired(NamedTuple):
    """The rows that are not wild, on their final scale and completed."""

    scaled: Scaled
    working: Working
    rare_kinds: tuple[RareKind, ...]


def _tuning_rows(completion: Completion, rng: np.random.Generator) -> np.ndarray:
    """All rows, or enough of them; a sparse column has every row in which it is known."""
    count, size = completion.table.shape
    wanted = max(_TUNING_CELLS // size, _FEWEST_TUNING_ROWS)
    known = ~completion.unknown
    is_sparse = known.sum(axis=0) < min(
        _FEWEST_TUNING_ROWS, count * _FEWEST_TUNING_ROWS / wanted / 10
    )
    return np.flatnonzero((rng.permutation(count) < wanted) | known[:, is_sparse].any(axis=1))


def _retuned(scaled: Scaled, working: Working, wishes: Wishes, rng: np.random.Generator) -> Scaled:
    """With the powers tuned, and without those that prove needless."""
    powers = {column: kind for column, kind in scaled.transforms.items() if isinstance(kind, Power)}
    columns = np.array(list(powers))
    whole = working.completion
    rows = _tuning_rows(whole, rng)
    values = scaled.values[np.ix_(rows, columns)]
    first, least_width = Power(*np.transpose(list(powers.values()))), least_widths(values)
    objective = PowerObjective(
        values=values,
        columns=columns,
        first=first._replace(width=np.maximum(first.width, 2 * least_width)),
        completion=whole.take_rows(rows),
        graph=working.model.graph,
        least_width=least_width,
    )
    tuned = tuned_powers(objective)
    is_needless = (wishes.transforms[columns] == AUTO) & (objective.gains(tuned) < _CLEAR_GAIN)
    transforms = {**scaled.transforms, **by_column(columns, tuned)}
    for column in columns[is_needless]:
        del transforms[column]
    return Scaled(scaled.values, transforms, scaled.trims)


def _factors(table: Rows, wishes: Wishes) -> Factors:
    return chosen_factors(table) if wishes.factors is None else given_factors(table, wishes.factors)


def _first_scores(
    table: Rows, wishes: Wishes, levelling: Levelling | None, rng: np.random.Generator
) -> Float[np.ndarray, "n k"]:
    """Of the factors that are left after any design."""
    if levelling is None:
        return _factors(table, wishes).scores(table, rng)
    view = np.nan_to_num(levelling.independent(table).values)
    if len(view) < FEWEST_JUDGED:  # too few to find the factors, which the chains then have to
        return rng.standard_normal((len(table), wishes.factors or 0))
    spread = np.where(np.ptp(view, axis=0) > 0, view.std(axis=0), 1)
    found = _factors(view / spread, wishes).scores(levelling.innovations(table) / spread, rng)
    scores = np.zeros((len(table), found.shape[1]))
    scores[levelling.study.windows[:, 0]] = found
    return scores


def repair(
    survey: Survey, wishes: Wishes, levelling: Levelling | None, rng: np.random.Generator
) -> Repaired:
    """Wild cells come first, since they hide factors; and factors before the powers are tuned,
    since batches look like skew."""
    scaled = survey.scaled
    is_judged = survey.is_judged
    if levelling is not None:  # no model of the other rows can tell what an intervention does
        is_judged = is_judged & (~levelling.is_disturbed[:, None] | survey.far_cells)

    def work(completion: Completion, cycles: int) -> Working:
        return worked_over(scaled.standardised, completion, is_judged, cycles, rng)

    known = levelling.regressors if levelling else None
    working = work(first_completion(scaled.standardised, survey.far_cells, known), _FIRST_CYCLES)
    scores = working.completion.scores
    if wishes.factors != 0:
        scores = _first_scores(working.completion.table, wishes, levelling, rng)
    if scores.shape[1]:
        working = work(with_scores(working.completion, scores), _LATER_CYCLES)

    for _ in range(_TUNING_PASSES):
        if not any(isinstance(transform, Power) for transform in scaled.transforms.values()):
            break
        scaled = _retuned(scaled, working, wishes, rng)
        table = np.where(working.completion.unknown, working.completion.table, scaled.standardised)
        working = work(dataclasses.replace(working.completion, table=table), _LATER_CYCLES)
    if levelling is not None and levelling.study.lags:
        # These sketches know no past, so the factors have been drawn to stand in for it.
        working = working._replace(completion=with_scores(working.completion, scores))
    return Repaired(scaled, working, survey.rare_kinds)
