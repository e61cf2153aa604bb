"""The repairs' own view of a table, on few enough rows and columns to be quick."""

from functools import cached_property

import numpy as np
from jaxtyping import Float

from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.repairs.adjust import AUTO, Wishes
from dagw_jax.preparing.repairs.factors import chosen_factors
from dagw_jax.preparing.repairs.sketch import WINDOW
from dagw_jax.preparing.repairs.survey import survey
from dagw_jax.preparing.repairs.working import (
    Working,
    first_completion,
    with_scores,
    worked_over,
)
from dagw_jax.search.completion import Completion

_SAMPLE_CELLS, _SAMPLE_ROWS = 2**19, (256, 2048)
_RUNS = 16  # of neighbouring rows, spread over a table that is longer than its sample
_CYCLES = 2
_ENOUGH_FACTORS = 4
_CLIPPED = 6.0  # standard deviations


def _sampled_rows(count: int, size: int) -> np.ndarray:
    wanted = int(np.clip(_SAMPLE_CELLS // size, *_SAMPLE_ROWS))
    if count <= wanted:
        return np.arange(count)
    length = wanted // _RUNS
    firsts = np.linspace(0, count - length, _RUNS).astype(int)
    return np.unique(firsts[:, None] + np.arange(length))


class Look:
    """Each check sees the table as it would be once the faults that hide its own are repaired."""

    def __init__(self, whole: Excerpt) -> None:
        self.whole = whole
        self.sampled_rows = _sampled_rows(*whole.cells.shape)
        self.sample = whole.take_rows(self.sampled_rows)
        values = self.sample.cells.block(slice(None))
        wishes = Wishes(np.full(values.shape[1], AUTO, object), True, True, None)
        self.survey = survey(values, wishes)
        self.tame = self.sample.take_rows(np.flatnonzero(~self.survey.is_wild_row))
        self.rng = np.random.default_rng(0)  # findings do not depend on the fit's seed

    @property
    def is_sampled(self) -> bool:
        """Whether the table has rows beyond the sample."""
        return len(self.sampled_rows) < self.whole.cells.shape[0]

    @cached_property
    def working(self) -> Working:
        """Of the first columns of the `tame` rows."""
        if self.survey.pilot is not None:
            return self.survey.pilot
        scaled = self.survey.scaled
        standardised = scaled.standardised[:, :WINDOW]
        completion = first_completion(standardised, self.survey.far_cells[:, :WINDOW])
        is_judged = scaled.can_be_wild[:, :WINDOW]
        return worked_over(standardised, completion, is_judged, _CYCLES, self.rng)

    @cached_property
    def wild_cells(self) -> np.ndarray:
        """Among the `tame` rows: by a model in the first columns, and by their size in the rest."""
        return np.hstack([self.working.wild, self.survey.far_cells[:, WINDOW:]])

    @cached_property
    def cleaned(self) -> Float[np.ndarray, "n p"]:
        """The `tame` rows, transformed and standardised, with NaN for all unknown cells."""
        standardised = np.clip(self.survey.scaled.standardised, -_CLIPPED, _CLIPPED)
        return np.where(self.wild_cells, np.nan, standardised)

    @cached_property
    def with_factors(self) -> Completion:
        """The first columns, with the factors that they show."""
        completion = self.working.completion
        factors = chosen_factors(completion.table, _ENOUGH_FACTORS)
        return with_scores(completion, factors.scores(completion.table, self.rng))
