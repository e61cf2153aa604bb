"""A peer that uses the order of the columns: a banded Cholesky factor of the precision.

Each column is regressed on the few before it (Bickel and Levina, 2008), here with a ridge penalty.
Cross-validation on the training rows chooses the bandwidth and the penalty.
"""

import itertools

import numpy as np
from scipy.stats import norm
from sklearn.model_selection import KFold

BANDWIDTHS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
PENALTIES = (1e-8, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # added to the correlations' diagonal


def _log_likelihood(train, test, bandwidth, penalty):
    """The mean over the rows of `test`."""
    centre = train.mean(axis=0)
    train, test = train - centre, test - centre
    covariance, total = train.T @ train / len(train), 0.0
    for child in range(train.shape[1]):
        band = slice(max(child - bandwidth, 0), child)
        block = covariance[band, band]
        weights = np.linalg.solve(block + penalty * np.eye(len(block)), covariance[band, child])
        fitted, new = (rows[:, child] - rows[:, band] @ weights for rows in (train, test))
        freedom = (
            len(train) - 1 - np.trace(np.linalg.solve(block + penalty * np.eye(len(block)), block))
        )
        total += norm.logpdf(new, scale=np.sqrt(fitted @ fitted / freedom)).mean()
    return total


def banded_log_likelihood(train, test):
    """The mean log likelihood of `test`, and the bandwidth that five folds of `train` chose."""
    folds = list(KFold(5, shuffle=True, random_state=0).split(train))

    def validated(setting):
        return sum(_log_likelihood(train[a], train[b], *setting) for a, b in folds)

    widths = [width for width in BANDWIDTHS if width < len(folds[0][0]) - 2]
    best = max(itertools.product(widths, PENALTIES), key=validated)
    return _log_likelihood(train, test, *best), best[0]
