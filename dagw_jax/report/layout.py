"""Where the boxes and arrows of a small graph go. Lengths are in pixels, from the top left."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.fitting.result import Fit
from dagw_jax.fitting.summary import present_names
from dagw_jax.report import dot, layers, styles
from dagw_jax.report.diagram import Diagram, Placement, Points
from dagw_jax.report.parts import Part

_MARGIN = 16
_BAND_TITLE, _BAND_PADDING = 26, 10
_SCREEN = 1040, 680
# The direction, and whether unconnected parts are packed together and so share no layers.
_ARRANGEMENTS = ("TB", False), ("LR", False), ("TB", True), ("LR", True)
_ALONG_TIME = "LR", False


class Box(NamedTuple):
    """A variable, by its centre."""

    name: str
    x: float
    y: float
    width: float


class Band(NamedTuple):
    """The strip in which the variables of one time stand."""

    label: str
    left: float
    right: float


class Layout(NamedTuple):
    """Of a `Part`. A route is the points of a cubic spline, and then the tip of its arrow."""

    width: float
    height: float
    boxes: list[Box]
    routes: list[Points]
    bands: list[Band]


def _bands(boxes: list[Box], lags: list[int]) -> list[Band]:
    bands = []
    for lag in sorted(set(lags), reverse=True):
        own = [box for box, of_box in zip(boxes, lags) if of_box == lag]
        left = min(box.x - box.width / 2 for box in own) - _BAND_PADDING
        right = max(box.x + box.width / 2 for box in own) + _BAND_PADDING
        bands.append(Band(styles.lag_label(lag), left, right))
    return bands


def _placed(diagram: Diagram, packs: bool) -> Placement:
    try:
        return dot.place(diagram, packs)
    except ImportError:  # pygraphviz is optional, since it lacks wheels where JAX has some
        return layers.place(diagram)


def _laid_out(part: Part, lags: list[int], direction: str, packs: bool) -> Layout:
    node = {name: index for index, name in enumerate(part.names)}
    sizes = np.array([[styles.box_width(name), styles.BOX_HEIGHT] for name in part.names])
    arrows = [(node[edge.parent], node[edge.child]) for edge in part.edges]
    centres, routes = _placed(Diagram(sizes, arrows, lags, direction), packs)
    halves = sizes / 2
    corners = np.vstack([centres - halves, centres + halves, *routes])
    origin = corners.min(axis=0) - [_MARGIN, _MARGIN + _BAND_TITLE * any(lags)]
    width, height = (corners.max(axis=0) - origin + _MARGIN).tolist()
    boxes = [
        Box(name, x, y, styles.box_width(name))
        for name, (x, y) in zip(part.names, (centres - origin).tolist())
    ]
    bands = _bands(boxes, lags) if any(lags) else []
    return Layout(width, height, boxes, [route - origin for route in routes], bands)


def _overflow(layout: Layout) -> float:
    return max(layout.width / _SCREEN[0], layout.height / _SCREEN[1])


def lay_out(fit: Fit, part: Part) -> Layout:
    """In the first arrangement that fits a screen, or else in the one that shrinks least."""
    if not part.names:
        return Layout(2 * _MARGIN, 2 * _MARGIN, [], [], [])
    lag_of = lags_by_name(fit)
    lags = [lag_of[name] for name in part.names]
    layouts = []
    for arrangement in [_ALONG_TIME] if any(lags) else _ARRANGEMENTS:
        layouts.append(_laid_out(part, lags, *arrangement))
        if _overflow(layouts[-1]) <= 1:
            break
    return min(layouts, key=_overflow)


def midpoint(route: Points) -> Float[np.ndarray, " 2"]:
    """The middle of its longest piece."""
    pieces = [route[first : first + 4] for first in range(0, len(route) - 2, 3)]
    longest = max(pieces, key=lambda piece: float(np.linalg.norm(piece[-1] - piece[0])))
    return np.array([1, 3, 3, 1]) / 8 @ longest


def arrowhead(route: Points, width: float) -> Points:
    """Its three corners, on a line of this width."""
    base, tip = route[-2:]
    along = (tip - base) / (np.linalg.norm(tip - base) or 1)
    side = np.array([-along[1], along[0]]) * styles.head_width(width) / 2
    return np.array([tip, base + side, base - side])


def lags_by_name(fit: Fit) -> dict[str, int]:
    """How many steps back each variable is."""
    size = len(present_names(fit))
    return {name: column // size for column, name in enumerate(fit.names)}
