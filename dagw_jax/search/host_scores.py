"""Scores and regressions in NumPy, for jobs that are done sooner than a kernel is compiled."""

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.graphs.padding import Parents
from dagw_jax.sampling.families import Regressions
from dagw_jax.search.target import Target

_BLOCK_CELLS = 2**21

Members = Int[np.ndarray, "sets members"]
Blocks = Float[np.ndarray, "sets members members"]


def _data_blocks(rows: Float[np.ndarray, "m p"], members: Members) -> Blocks:
    support, position = np.unique(members, return_inverse=True)
    columns = rows[:, support].T
    if len(support) ** 2 < members.size * members.shape[1]:  # the sets share their variables
        return (columns @ columns.T)[position[:, :, None], position[:, None, :]]
    by_set = columns[position]
    return by_set @ by_set.mT


def _prior_blocks(scale: np.ndarray, members: Members) -> Blocks:
    if scale.ndim == 2:
        return scale[members[:, :, None], members[:, None, :]]
    diagonal = scale[members] if scale.ndim else np.full(members.shape, scale)
    return diagonal[:, :, None] * np.eye(members.shape[1])


def _log_pivots(blocks: Blocks) -> Float[np.ndarray, "sets members"]:
    """The log of each member's variance given the members before it."""
    rest = np.ascontiguousarray(blocks.transpose(1, 2, 0))
    floors = np.finfo(float).eps * np.diagonal(blocks, axis1=1, axis2=2).T
    pivots = []
    for floor in floors:
        pivots.append(np.maximum(rest[0, 0], floor))
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / pivots[-1])
    return np.log(pivots).T


def _by_size(
    target: Target, child: Int[np.ndarray, " rows"], parents: Parents
) -> list[tuple[np.ndarray, Members]]:
    """Rows in pieces of one size and bounded memory, and their parents followed by their child."""
    counts = target.problem.padding.counts(parents)
    pieces = []
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        cells = len(rows) * (count + 1) * max(len(target.problem.data.rows), count + 1)
        for piece in np.array_split(rows, min(cells // _BLOCK_CELLS + 1, len(rows))):
            pieces.append((piece, np.column_stack([parents[piece, :count], child[piece]])))
    return pieces


def host_scores(
    target: Target, child: Int[np.ndarray, " rows"], parents: Parents
) -> Float[np.ndarray, " rows"]:
    """`Target.scores`, for rows of parents that have their empty slots last."""
    scale = np.asarray(target.prior.scale, float)
    terms = target.terms(parents.shape[1])
    scores = target.extra_log_odds(parents, child[:, None]).sum(axis=1)
    for rows, members in _by_size(target, child, parents):
        count = members.shape[1] - 1
        prior_blocks = _prior_blocks(scale, members)
        after = _log_pivots(prior_blocks + _data_blocks(target.problem.data.rows, members))
        if scale.ndim == 2:
            before = _log_pivots(prior_blocks)
        else:
            before = np.log(np.diagonal(prior_blocks, axis1=1, axis2=2))
        scores[rows] += (
            terms.constant[count]
            + terms.prior_shape[count] * before[:, -1]
            - np.sum(after[:, :-1] - before[:, :-1], axis=1) / 2
            - terms.posterior_shape[count] * after[:, -1]
        )
    return scores


def host_regressions(
    target: Target, child: Int[np.ndarray, " rows"], parents: Parents
) -> Regressions:
    """What a walk that ends at these parents would return. Empty slots come last."""
    scale = np.asarray(target.prior.scale, float)
    found = Regressions(np.zeros(parents.shape), np.zeros(parents.shape), np.zeros(len(child)))
    for rows, members in _by_size(target, child, parents):
        count = members.shape[1] - 1
        blocks = _prior_blocks(scale, members) + _data_blocks(target.problem.data.rows, members)
        inverse = np.linalg.inv(blocks[:, :-1, :-1])
        found.coefficients[rows, :count] = (inverse @ blocks[:, :-1, -1:])[:, :, 0]
        found.inverse_diagonal[rows, :count] = np.diagonal(inverse, axis1=1, axis2=2)
        found.residual[rows] = np.exp(_log_pivots(blocks)[:, -1])
    return found
