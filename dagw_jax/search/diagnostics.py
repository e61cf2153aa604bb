"""How well several chains agree about each node's parents."""

import numpy as np

UNMIXED_ERROR = 0.15


def mixing(draws: np.ndarray, dummy: int) -> tuple[np.ndarray, np.ndarray]:
    """For `(nodes, chains, draws, width)` parents: each node's error and split R-hat.

    The error is the largest standard error among the node's edge probabilities, from the spread
    between half chains. R-hat pools the variances of all its edge indicators.
    """
    nodes, chains, whole_length, width = draws.shape
    halves = 2 * chains
    length = whole_length // 2
    split = draws[:, :, : 2 * length].reshape(nodes, halves, length * width)

    # The frequency in each half chain of every edge that was drawn at all.
    node, half, place = np.nonzero(split < dummy)
    keys, edge = np.unique(node * dummy + split[node, half, place], return_inverse=True)
    counts = np.bincount(edge * halves + half, minlength=len(keys) * halves)
    shares = counts.reshape(-1, halves) / length
    owner = keys // dummy

    between_by_edge = shares.var(axis=1, ddof=1)
    error = np.zeros(nodes)
    np.maximum.at(error, owner, np.sqrt(between_by_edge / halves))

    between = np.bincount(owner, between_by_edge, nodes)
    within = np.bincount(owner, np.mean(shares * (1 - shares), axis=1), nodes)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.where(between > 0, np.sqrt((within + between) / within * (1 - 1 / length)), 1.0)
    return error, rhat
