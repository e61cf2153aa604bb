"""Simulated designs beyond the paper's. Each returns data and the true adjacency, in order."""

import json

import numpy as np

import dagw_jax as dw
from benchmarks.common import DATA


def simulated(*arguments, **options):
    def design(seed):
        truth = dw.simulate(*arguments, seed=seed, **options)
        return truth.data, truth.adjacency

    return design


def _draw(weights, deviations, n, rng):
    errors = rng.standard_normal((n, len(weights))) * deviations
    return errors @ np.linalg.inv(np.eye(len(weights)) - weights), weights != 0


def _structured(p, n, choose, low=0.3, high=0.8):
    def design(seed):
        rng, weights = np.random.default_rng(seed), np.zeros((p, p))
        for child in range(1, p):
            parents = choose(child, weights != 0, rng)
            signs = rng.choice([-1, 1], len(parents))
            weights[parents, child] = rng.uniform(low, high, len(parents)) * signs
        return _draw(weights, rng.uniform(0.5, 1.5, p), n, rng)

    return design


def _band(child, adjacency, rng):
    return np.arange(max(child - 2, 0), child)


def _preferential(child, adjacency, rng):
    popularity = 1 + adjacency[:child].sum(axis=1) ** 1.2
    return rng.choice(child, min(child, 2), replace=False, p=popularity / popularity.sum())


def _blocks(child, adjacency, rng):
    block = np.arange(child - child % 15, child)
    return block[rng.random(len(block)) < 0.3]


def _network(name, n):
    def design(seed):
        network = json.loads((DATA / f"{name}.json").read_text())
        order = network["topological_order"]
        weights = np.zeros((len(order),) * 2)
        for parent, child in network["arcs"]:
            weights[order.index(parent), order.index(child)] = network["coefficients"][child][
                parent
            ]
        deviations = np.sqrt([network["residual_variances"][node] for node in order])
        return _draw(weights, deviations, n, np.random.default_rng(seed))

    return design


def four_edges(seed):
    """25 rows of five columns, with four edges of size 0.6 to 0.8."""
    rng, weights = np.random.default_rng(seed), np.zeros((5, 5))
    edges = np.transpose(np.triu_indices(5, 1))[rng.choice(10, 4, replace=False)]
    weights[tuple(edges.T)] = rng.uniform(0.6, 0.8, 4) * rng.choice([-1, 1], 4)
    return _draw(weights, 1.0, 25, rng)


def two_breakdowns(parts, noise, rows, size, seed):
    """A total after two noisy breakdowns of it, among columns of noise up to `size` in all.

    Also returns where the two breakdowns and the total stand.
    """
    rng = np.random.default_rng(seed)
    cells = rng.normal(size=(rows, parts, parts)) / parts**0.5
    breakdowns = np.hstack([cells.sum(axis=1), cells.sum(axis=2)])
    total = cells.sum(axis=(1, 2)) + rng.normal(size=rows)
    x = rng.normal(size=(rows, max(size, 2 * parts + 1)))
    columns = np.sort(rng.choice(x.shape[1], 2 * parts + 1, replace=False))
    x[:, columns] = np.c_[breakdowns + noise * rng.normal(size=breakdowns.shape), total]
    return x, columns


DESIGNS = {
    "signed, unequal noise (p=300, n=100)": simulated(300, 100, signed=True, noise=(0.3, 2.0)),
    "three parents each (p=300, n=60)": simulated(300, 60, parents=3, signed=True),
    "weak edges (p=150, n=200)": simulated(150, 200, edge_probability=0.03, weights=(0.1, 0.3)),
    "dense (p=40, n=500)": simulated(40, 500, edge_probability=0.4, signed=True),
    "contaminated (p=200, n=100)": simulated(200, 100, edge_probability=0.02, contamination=0.01),
    "banded (p=200, n=100)": _structured(200, 100, _band),
    "hubs (p=300, n=100)": _structured(300, 100, _preferential),
    "blocks (p=150, n=50)": _structured(150, 50, _blocks),
}
if DATA.exists():
    for name in ("ecoli70", "magic-niab"):
        DESIGNS |= {f"{name} (n={n})": _network(name, n) for n in (100, 1000)}
