"""First draws of a study's unknown cells, from their rows and from the rows around them."""

import numpy as np
from jaxtyping import Float

from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.preparing.design.study import Study
from dagw_jax.preparing.repairs.sketch import sketch
from dagw_jax.preparing.repairs.working import drawn_under
from dagw_jax.search.completion import Completion
from dagw_jax.search.study_completion import StudyCompletion

_CYCLES = 3  # of a pilot fit and draws under it


def completion_of(
    study: Study, values: Rows, unknown: Mask, scores: Float[np.ndarray, "n k"]
) -> StudyCompletion:
    """A row for each window of the study. `scores` are those of any hidden factors."""
    size, known = values.shape[1], study.fitted
    roots = size * study.lags
    if known.is_set is not None:
        known = known.leaving_out(np.pad(known.is_set, ((0, 0), (roots, 0))))
    numbers = None
    if study.lags and unknown.any():
        numbers = study.side_by_side(np.arange(values.size).reshape(-1, size))
    return StudyCompletion(
        table=study.side_by_side(values),
        unknown=study.side_by_side(unknown),
        scores=scores[study.windows[:, 0]],
        known=known,
        roots=roots,
        cell_numbers=numbers,
    )


def imputed(study: Study, start: Rows, unknown: Mask, rng: np.random.Generator) -> Rows:
    """A copy with the unknown cells moved from their `start` to a draw from a pilot fit."""
    # The pilot's priors are meant for standardised columns.
    location, spread = start.mean(axis=0), study.regressors.projected(start).std(axis=0)
    spread = np.where(spread > 0, spread, 1)
    drawn = (start - location) / spread
    completion: Completion = completion_of(study, drawn, unknown, start[:, :0])
    for _ in range(_CYCLES):
        graph = sketch(completion.summary.rows, completion.degrees).graph
        completion, _ = drawn_under(graph, completion, rng)
    drawn[study.windows[:, ::-1]] = completion.table.reshape(len(study.windows), study.lags + 1, -1)
    return np.where(unknown, location + spread * drawn, start)
