"""How close an estimated graph is to a true one."""

import math
from typing import Any, NamedTuple

import numpy as np

from dagw_jax._numerics import dense, require_known
from dagw_jax.graphs.dag import Dag, host_adjacency


class Comparison(NamedTuple):
    """Counts and rates over the p(p-1)/2 pairs of nodes. A rate with no cases is 0.

    A reversed edge is both a false positive and a false negative, and one step of the
    structural Hamming distance `shd`. `mcc` is the Matthews correlation.
    """

    true_positives: int
    false_positives: int
    false_negatives: int
    sensitivity: float
    specificity: float
    precision: float
    mcc: float
    shd: int


def _matrix(graph: Any) -> np.ndarray:
    require_known("A comparison of graphs", "Compare them outside.", graph)
    if isinstance(graph, Dag):
        return host_adjacency(graph, "A comparison of graphs")
    matrix = dense(graph)
    if np.any(matrix != matrix):
        raise ValueError("A graph's matrix has NaN entries. Use 0 where there is no edge.")
    return matrix


def _matrices(estimate: Any, truth: Any) -> tuple[np.ndarray, np.ndarray]:
    if hasattr(estimate, "loc") and hasattr(truth, "loc"):  # pandas frames are matched by label
        axes = estimate.index, estimate.columns, truth.index
        if all(set(axis) == set(truth.columns) for axis in axes):
            estimate, truth = (
                frame.loc[truth.columns, truth.columns] for frame in (estimate, truth)
            )
    a, b = _matrix(estimate), _matrix(truth)
    if a.shape != b.shape or a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise ValueError(f"Both graphs need one square shape, not {a.shape} and {b.shape}.")
    return a, b != 0


def _rate(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def compare_graphs(estimate: Any, truth: Any) -> Comparison:
    """Compare two graphs, each a `Dag` or a `[parent, child]` matrix."""
    found, true = _matrices(estimate, truth)
    found = found != 0
    tp, fp, fn = (int(m.sum()) for m in (found & true, found & ~true, ~found & true))
    shd = int(np.triu((found != true) | (found != true).T).sum())
    tn = math.comb(len(true), 2) - int(np.triu(found | found.T | true | true.T).sum())
    mcc = _rate(tp * tn - fp * fn, math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)))
    rates = _rate(tp, tp + fn), _rate(tn, tn + fp), _rate(tp, tp + fp)
    return Comparison(tp, fp, fn, *rates, mcc, shd)


def average_precision(scores: Any, truth: Any) -> float:
    """The area under the precision-recall curve of `[parent, child]` scores, as a step sum."""
    scores, true = _matrices(scores, truth)
    if not true.any():
        raise ValueError("The true graph has no edge, so recall is undefined.")
    # Each pair counts once, plus once more where both of its directions are in play.
    used = (scores != 0) | true
    used |= np.triu(~(used | used.T), 1)
    _, level = np.unique(-scores[used].astype(float), return_inverse=True)
    hits = np.bincount(level, true[used])
    return float(np.sum(hits * np.cumsum(hits) / np.cumsum(np.bincount(level))) / true.sum())
