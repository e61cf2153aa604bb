"""A sketch of a table and draws of its unknowns, which improve each other in turns."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dagw_jax.gaussian.conditioning import Mask, Rows
from dagw_jax.gaussian.regressors import Regressors
from dagw_jax.graphs.padding import Parents
from dagw_jax.preparing.repairs.sketch import Sketch, refitted, sketch
from dagw_jax.preparing.repairs.wild import wild_cells
from dagw_jax.search.completion import Completion
from dagw_jax.search.study_completion import StudyCompletion

_DRAWS = 3  # between two sketches


class Working(NamedTuple):
    """A standardised table as far as it is understood."""

    completion: Completion
    model: Sketch  # of what the means and the factors leave
    wild: Mask
    limit: float  # of a wild cell's surprise


def first_completion(standardised: Rows, wild: Mask, known: Regressors | None = None) -> Completion:
    """With the unknown cells at what the `known` regressors or the means give, and no factors."""
    unknown = np.isnan(standardised) | wild
    table, scores = np.where(unknown, 0, standardised), np.zeros((len(wild), 0))
    if known is None:
        return Completion(table, unknown, scores)
    if unknown.any():
        table = np.where(unknown, known.leaving_out(unknown).fitted(table), table)
    return StudyCompletion(table, unknown, scores, known=known)


def with_scores(completion: Completion, scores: Float[np.ndarray, "n k"]) -> Completion:
    """With these factors."""
    return dataclasses.replace(completion, scores=scores)


def drawn_under(
    graph: Parents, completion: Completion, rng: np.random.Generator
) -> tuple[Completion, Sketch]:
    """After a few turns of fitting this graph and drawing the unknowns."""
    for _ in range(1 if completion.is_settled else _DRAWS):
        model = refitted(completion.summary.rows, completion.degrees, graph)
        completion = completion.redrawn(model.whitening, rng)
    return completion, model


def worked_over(
    standardised: Rows,
    completion: Completion,
    is_judged: Bool[np.ndarray, "*n p"],
    cycles: int,
    rng: np.random.Generator,
) -> Working:
    """Each cycle sketches a graph, revises which of the judged cells are wild, and draws."""
    missing = np.isnan(standardised)
    wild, limit = completion.unknown & ~missing, 0.0
    for _ in range(cycles):
        model = sketch(completion.summary.rows, completion.degrees)
        if is_judged.any():
            left = standardised - completion.explained
            wild, limit = wild_cells(left, model.whitening, is_judged, wild)
            table = np.where(missing | wild, completion.table, standardised)
            completion = dataclasses.replace(completion, table=table, unknown=missing | wild)
        if completion.is_settled:
            break
        completion, model = drawn_under(model.graph, completion.redrawn(model.whitening, rng), rng)
    return Working(completion, model, wild, limit)
