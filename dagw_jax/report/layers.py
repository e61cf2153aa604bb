"""Placing a diagram where Graphviz is not installed, by the plainest form of Sugiyama's method.

Each box gets a layer. An arrow that passes a layer takes up a place in it, so that it runs under no
box. Each layer is then sorted by where its neighbours are, and drawn towards them.
"""

import itertools
import math

import numpy as np
from jaxtyping import Float, Int

from dagw_jax.report.diagram import Diagram, Placement, Points
from dagw_jax.report.styles import HEAD_LENGTH

_BOX_GAP, _LAYER_GAP = 14, 56  # pixels
_SWEEPS = 8
_PORT_SHIFT = 0.25  # where an arrow meets a box, as a share of the way to its next stop
_PORT_RANGE = 0.4  # of a box's side, from its middle


def _layer_numbers(diagram: Diagram) -> Int[np.ndarray, " boxes"]:
    """One layer for each step of the past, and then as many as the longest path needs."""
    steps = sorted(set(diagram.lags) | {0}, reverse=True)
    layer = np.array([steps.index(lag) for lag in diagram.lags])
    for earlier, later in sorted(map(sorted, diagram.arrows)):  # along the order, so with no cycle
        layer[later] = max(layer[later], layer[earlier] + 1)

    alone = np.setdiff1d(np.flatnonzero(np.equal(diagram.lags, 0)), diagram.arrows)
    first = len(steps) - 1
    count = max(layer.max() + 1, first + math.isqrt(len(alone)))
    loads = np.bincount(np.delete(layer, alone), minlength=count)
    for box in alone:  # in one layer, many boxes without an arrow would make a long line
        layer[box] = first + loads[first:].argmin()
        loads[layer[box]] += 1
    return layer


def _with_stops(
    diagram: Diagram, of_boxes: Int[np.ndarray, " boxes"]
) -> tuple[Int[np.ndarray, " stops"], list[list[int]]]:
    """The layers of the boxes and of the places that arrows take up, and each arrow's stops."""
    layer, paths = of_boxes.tolist(), []
    for start, end in diagram.arrows:
        passed = range(layer[start], layer[end], np.sign(layer[end] - layer[start]))[1:]
        paths.append([start, *range(len(layer), len(layer) + len(passed)), end])
        layer += passed
    return np.array(layer), paths


def _across(
    layer: Int[np.ndarray, " stops"], breadths: Float[np.ndarray, " stops"], paths: list[list[int]]
) -> Float[np.ndarray, " stops"]:
    """Each stop's position in its layer: as near to the mean of its neighbours' as room allows."""
    from scipy.optimize import isotonic_regression  # it is slow to import

    neighbours: list[list[int]] = [[] for _ in layer]
    for one, other in itertools.chain(*map(itertools.pairwise, paths)):
        neighbours[one].append(other)
        neighbours[other].append(one)
    rows = [np.flatnonzero(layer == number) for number in np.unique(layer)]
    position = np.zeros(len(layer))
    for row in (rows + rows[::-1]) * _SWEEPS:
        wished = np.array([position[neighbours[stop] or [stop]].mean() for stop in row.tolist()])
        by_wish = np.argsort(wished, kind="stable")
        room = breadths[row[by_wish]] + _BOX_GAP
        packed = np.cumsum(room) - room / 2
        position[row[by_wish]] = packed + isotonic_regression(wished[by_wish] - packed).x
    return position


def _route(centres: Points, sizes: Points, depths: Float[np.ndarray, " stops"]) -> Points:
    """Along the first axis through these stops: straight within a layer, and curved between two."""
    along, across = centres.T.copy()
    way = np.sign(along[-1] - along[0])
    for end, neighbour in (0, 1), (-1, -2):
        reach = _PORT_RANGE * sizes[end, 1]
        across[end] += np.clip(_PORT_SHIFT * (across[neighbour] - across[end]), -reach, reach)
    entries, exits = along - way * depths / 2, along + way * depths / 2
    tip = along[-1] - way * sizes[-1, 0] / 2
    entries[0] = along[0] + way * sizes[0, 0] / 2
    entries[-1] -= way * HEAD_LENGTH
    exits[-1] = tip - way * HEAD_LENGTH

    corners = np.column_stack([np.column_stack([entries, exits]).ravel(), across.repeat(2)])
    points = [corners[0]]
    for start, end in itertools.pairwise(corners):
        if not np.allclose(start, end):
            middle = (start[0] + end[0]) / 2
            points += [(middle, start[1]), (middle, end[1]), end]
    return np.array([*points, (tip, across[-1])])


def place(diagram: Diagram) -> Placement:
    """In layers, with no arrow under a box."""
    axes = [0, 1] if diagram.direction == "LR" else [1, 0]  # along the layers' sequence, and across
    layer, paths = _with_stops(diagram, _layer_numbers(diagram))
    boxes = len(diagram.sizes)
    sizes = np.pad(diagram.sizes[:, axes], ((0, len(layer) - boxes), (0, 0)))
    depths = np.zeros(layer.max() + 1)
    np.maximum.at(depths, layer, sizes[:, 0])
    middles = np.cumsum(depths + _LAYER_GAP) - depths / 2
    centres = np.column_stack([middles[layer], _across(layer, sizes[:, 1], paths)])
    routes = [_route(centres[path], sizes[path], depths[layer[path]]) for path in paths]
    return Placement(centres[:boxes, axes], [route[:, axes] for route in routes])
