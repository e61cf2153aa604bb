"""Boxes and arrows as bare numbers, before and after they are placed. Lengths are in pixels."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "points 2"]


class Diagram(NamedTuple):
    """What is to be placed. The boxes are numbered along the fit's order."""

    sizes: Float[np.ndarray, "boxes 2"]  # widths and heights
    arrows: list[tuple[int, int]]  # from one box to another
    lags: list[int]  # how many steps back in time each box is
    direction: str  # in which the layers follow each other: "TB" is down, and "LR" to the right


class Placement(NamedTuple):
    """From any origin. A route is the points of a cubic spline, and then the tip of its arrow."""

    centres: Points
    routes: list[Points]
