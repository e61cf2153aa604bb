"""The maximisation step of tuning by EM: b, c and the gamma hyperprior of the diagonal scales.

The bound touches the marginal likelihood at the present prior, with every scale integrated out.
It has four settings and costs O(p), so it is maximised on the host, with nothing to compile.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import digamma, gammaln

# Weak normal laws, as (centre, deviation), that keep a table of a few columns well posed.
ANCHORS = {"b": (math.log(4), 1.0), "c": (-2.0, 1.5), "pooling": (math.log(2), 1.5)}

_NEWTON_STEPS = 50
_HALVINGS = 20
_CONVERGED = 1e-7  # the largest change of a coordinate
_DIFFERENCE = 1e-5


class Point(NamedTuple):
    """The settings, on scales where every real value is a proper prior."""

    b: float  # log(b - 2)
    c: float  # log(c - 1)
    level: float  # the log of the scales' mean
    pooling: float  # the log of their gamma shape


class Expectations(NamedTuple):
    """Posterior means for each node, under the present prior and a graph."""

    parents: Float[np.ndarray, " p"]
    children: Float[np.ndarray, " p"]
    log_variance: Float[np.ndarray, " p"]  # of log D[i]
    load: Float[np.ndarray, " p"]  # of 1 / D[i] plus beta^2 / D[child] over the node's children


class ScalePosterior(NamedTuple):
    """Each node's scale has a gamma law."""

    own_shape: Float[np.ndarray, " p"]  # the paper's a, of its variance's prior
    shape: Float[np.ndarray, " p"]
    rate: Float[np.ndarray, " p"]


def scale_posterior(point: Point, sums: Expectations) -> ScalePosterior:
    """The scales, given the settings."""
    own = (math.exp(point.c) * sums.parents + math.exp(point.b)) / 2
    shape = math.exp(point.pooling) + own + sums.children / 2
    return ScalePosterior(own, shape, math.exp(point.pooling - point.level) + sums.load / 2)


def bound(point: Point, sums: Expectations) -> tuple[float, Point]:
    """The bound with the anchors, up to a constant, and its gradient."""
    own, shape, rate = scale_posterior(point, sums)
    pool_shape, log_pool_rate = math.exp(point.pooling), point.pooling - point.level
    log_variance = math.log(2) + sums.log_variance
    variances = -own * log_variance - gammaln(own)
    pool = pool_shape * log_pool_rate - gammaln(pool_shape)
    value = np.sum(variances + pool + gammaln(shape) - shape * np.log(rate))

    log_scale = digamma(shape) - np.log(rate)
    by_own = log_scale - log_variance - digamma(own)
    by_log_pool_rate = np.sum(pool_shape - math.exp(log_pool_rate) * shape / rate)
    by_pool_shape = np.sum(log_pool_rate - digamma(pool_shape) + log_scale)
    slopes = {
        "b": math.exp(point.b) / 2 * np.sum(by_own),
        "c": math.exp(point.c) / 2 * np.sum(sums.parents * by_own),
        "level": -by_log_pool_rate,
        "pooling": pool_shape * by_pool_shape + by_log_pool_rate,
    }
    for name, (centre, deviation) in ANCHORS.items():
        distance = (getattr(point, name) - centre) / deviation
        value -= distance**2 / 2
        slopes[name] -= distance / deviation
    return value, Point(**slopes)


def maximise(start: Point, sums: Expectations, free: tuple[str, ...]) -> Point:
    """Newton's method on the `free` coordinates."""
    axes = np.eye(len(start))[[Point._fields.index(name) for name in free]]

    def evaluate(where: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = bound(Point(*where), sums)
        return value, axes @ gradient

    where = np.array(start)
    value, gradient = evaluate(where)
    for _ in range(_NEWTON_STEPS):
        nearby = np.array([evaluate(where + _DIFFERENCE * axis)[1] for axis in axes])
        curvatures, directions = np.linalg.eigh((gradient - nearby) / _DIFFERENCE)
        # Uphill also where the bound is not concave, and by at most 1 along each direction.
        slopes = directions.T @ gradient
        lengths = slopes / np.maximum(np.maximum(abs(curvatures), abs(slopes)), _CONVERGED)
        step = directions @ lengths @ axes
        if np.abs(step).max() < _CONVERGED:
            break
        for _ in range(_HALVINGS):
            reached = evaluate(where + step)
            if reached[0] > value:
                break
            step /= 2
        else:
            break  # rounding hides what is left to gain
        where = where + step
        value, gradient = reached
    return Point(*where)
