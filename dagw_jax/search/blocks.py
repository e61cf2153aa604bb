"""The small matrices of many families at once, and their regressions, in NumPy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.gaussian.omitted import Omitted
from dagw_jax.graphs.padding import Padding, Parents
from dagw_jax.sampling.families import Regressions

_BLOCK_CELLS = 2**21

Members = Int[np.ndarray, "sets members"]
Blocks = Float[np.ndarray, "sets members members"]


class Alike(NamedTuple):
    """Families with equally many parents."""

    index: Int[np.ndarray, " sets"]  # type: ignore[assignment]
    members: Members  # the parents, followed by the child
    prior: Blocks
    posterior: Blocks

    @property
    def parent_count(self) -> int:
        """Of each."""
        return self.members.shape[1] - 1


def _data_blocks(rows: Float[np.ndarray, "m p"], members: Members) -> Blocks:
    support, position = np.unique(members, return_inverse=True)
    columns = rows[:, support].T
    if len(support) ** 2 < members.size * members.shape[1]:  # the sets share their variables
        return (columns @ columns.T)[position[:, :, None], position[:, None, :]]
    by_set = columns[position]
    return by_set @ by_set.mT


def _own_blocks(
    rows: Float[np.ndarray, "m p"], omitted: Omitted | None, members: Members
) -> Blocks:
    """Of each child's own scatter matrix."""
    blocks = _data_blocks(rows, members)
    if omitted is None:
        return blocks
    child = members[:, -1]
    affected = np.flatnonzero(omitted.lengths[child])
    affected = affected[np.argsort(child[affected], kind="stable")]
    nodes, firsts = np.unique(child[affected], return_index=True)
    for node, sets in zip(nodes, np.split(affected, firsts[1:])):
        blocks[sets] -= _data_blocks(omitted.of(node), members[sets])
    return blocks


def _prior_blocks(scale: np.ndarray, members: Members) -> Blocks:
    if scale.ndim == 2:
        return scale[members[:, :, None], members[:, None, :]]
    diagonal = scale[members] if scale.ndim else np.full(members.shape, scale)
    return diagonal[:, :, None] * np.eye(members.shape[1])


def log_pivots(blocks: Blocks) -> Float[np.ndarray, "sets members"]:
    """The log of each member's variance given the members before it."""
    rest = np.ascontiguousarray(blocks.transpose(1, 2, 0))
    floors = np.finfo(float).eps * np.diagonal(blocks, axis1=1, axis2=2).T
    pivots = []
    for floor in floors:
        pivots.append(np.maximum(rest[0, 0], floor))
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / pivots[-1])
    return np.log(pivots).T


def families_by_size(
    rows: Float[np.ndarray, "m p"],
    scale: np.ndarray,
    child: Int[np.ndarray, " sets"],
    parents: Parents,
    omitted: Omitted | None = None,
) -> Iterator[Alike]:
    """All families, in pieces of bounded memory. Empty slots must come last."""
    counts = Padding(rows.shape[1]).counts(parents)
    for count in np.unique(counts):
        index = np.flatnonzero(counts == count)
        cells = len(index) * (count + 1) * max(len(rows), count + 1)
        for piece in np.array_split(index, min(cells // _BLOCK_CELLS + 1, len(index))):
            members = np.column_stack([parents[piece, :count], child[piece]])
            prior = _prior_blocks(scale, members)
            yield Alike(piece, members, prior, prior + _own_blocks(rows, omitted, members))


def regressions(
    rows: Float[np.ndarray, "m p"],
    scale: np.ndarray,
    child: Int[np.ndarray, " sets"],
    parents: Parents,
    omitted: Omitted | None = None,
) -> Regressions:
    """What a walk that ends at these parents would return."""
    found = Regressions(np.zeros(parents.shape), np.zeros(parents.shape), np.zeros(len(child)))
    for alike in families_by_size(rows, scale, child, parents, omitted):
        slots, blocks = (alike.index, slice(alike.parent_count)), alike.posterior
        inverse = np.linalg.inv(blocks[:, :-1, :-1])
        found.coefficients[slots] = (inverse @ blocks[:, :-1, -1:])[:, :, 0]
        found.inverse_diagonal[slots] = np.diagonal(inverse, axis1=1, axis2=2)
        found.residual[alike.index] = np.exp(log_pivots(blocks)[:, -1])
    return found
