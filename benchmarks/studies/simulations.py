"""Simulated studies. Each returns a table, its design, and the truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import dagw_jax as dw
from benchmarks import distortions


class Simulated(NamedTuple):
    table: pd.DataFrame
    design: dw.Design
    weights: np.ndarray  # [parent, child], on the variables of `Fit.names`


def named(x):
    return pd.DataFrame(x, columns=[f"x{column}" for column in range(x.shape[1])])


def in_batches(x, rng):
    """Eight batches and an age, which move every column by about one standard deviation."""
    batch, age = rng.integers(8, size=len(x)), rng.normal(size=len(x))
    x = x + rng.normal(size=(8, x.shape[1]))[batch] + np.outer(age, rng.normal(size=x.shape[1]))
    table = named(x).assign(batch=[f"b{k}" for k in batch], age=age)
    return table, dw.Design(covariates=["batch", "age"])


def of_subjects(repeats):
    """The subjects' means follow another graph, and are twice as spread as their rows."""

    def study(x, rng):
        count, size = x.shape
        subject = rng.permutation(count) // repeats
        means, _ = distortions.clean(size, subject.max() + 1, rng.integers(2**31))
        return named(x + 2 * means[subject]).assign(who=subject), dw.Design(subject="who")

    return study


def autocorrelated(least, most=None):
    """Each column follows its last value by a correlation in this range. Rows are shuffled."""

    def study(x, rng):
        correlations = least if most is None else rng.uniform(least, most, x.shape[1])
        table = named(distortions.autoregressive(correlations)(x, rng)).assign(day=range(len(x)))
        return table.sample(frac=1, random_state=0), dw.Design(time="day", lags=1)

    return study


def _signed(rng, low, high, shape):
    return rng.uniform(low, high, shape) * rng.choice([-1, 1], shape)


def series(p, n, seed, lags=2):
    """A stable process in shuffled columns.

    Each variable follows its last value by 0.2 to 0.7. There are about p further lagged edges and
    p / 2 within a step, of size 0.2 to 0.5 and either sign.
    """
    rng = np.random.default_rng(seed)
    while True:
        within = np.triu(rng.random((p, p)) < 1 / (p - 1), 1) * _signed(rng, 0.2, 0.5, (p, p))
        lagged = (rng.random((lags * p, p)) < 1 / (lags * p)) * _signed(
            rng, 0.2, 0.5, (lags * p, p)
        )
        lagged[np.diag_indices(p)] = rng.uniform(0.2, 0.7, p)
        mixing = np.linalg.inv(np.eye(p) - within)
        companion = np.hstack([lagged @ mixing, np.eye(lags * p, (lags - 1) * p)])
        if abs(np.linalg.eigvals(companion)).max() < 0.95:
            break
    x = rng.normal(size=(n + 200, p)) * rng.uniform(0.7, 1.4, p)
    for row in range(lags, len(x)):
        x[row] = (x[row - lags : row][::-1].ravel() @ lagged + x[row]) @ mixing
    columns = rng.permutation(p)
    nodes = np.concatenate([columns + p * lag for lag in range(lags + 1)])
    weights = np.pad(np.vstack([within, lagged]), ((0, 0), (0, lags * p)))
    return Simulated(named(x[200:, columns]), dw.Design(lags=lags), weights[np.ix_(nodes, nodes)])


def knockouts(p, controls, targets, repeats, seed, shuffle=True):
    """Mean degree 3. A knockout replaces its variable by noise around a low value."""
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.random((p, p)) < 3 / (p - 1), 1) * _signed(rng, 0.25, 1, (p, p))
    target = np.append(np.full(controls, -1), rng.permutation(p)[:targets].repeat(repeats))
    x = rng.normal(size=(len(target), p)) * rng.uniform(0.7, 1.4, p)
    for node in range(p):
        x[:, node] += x[:, :node] @ weights[:node, node]
        x[target == node, node] = rng.normal(-3, 0.5, np.sum(target == node))
    columns = rng.permutation(p) if shuffle else np.arange(p)
    place = np.argsort(columns)
    table = named(x[:, columns]).assign(target=[f"x{place[k]}" if k >= 0 else "" for k in target])
    return Simulated(table, dw.Design(intervention="target"), weights[np.ix_(columns, columns)])
