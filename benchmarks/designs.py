"""Simulated designs beyond the paper's. Each returns data and the true adjacency, in order."""

import json

import numpy as np

import dagw_jax as dw
from benchmarks.common import DATA


def _simulated(*arguments, **options):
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


DESIGNS = {
    "signed, unequal noise (p=300, n=100)": _simulated(300, 100, signed=True, noise=(0.3, 2.0)),
    "three parents each (p=300, n=60)": _simulated(300, 60, parents=3, signed=True),
    "weak edges (p=150, n=200)": _simulated(150, 200, edge_probability=0.03, weights=(0.1, 0.3)),
    "dense (p=40, n=500)": _simulated(40, 500, edge_probability=0.4, signed=True),
    "contaminated (p=200, n=100)": _simulated(200, 100, edge_probability=0.02, contamination=0.01),
    "banded (p=200, n=100)": _structured(200, 100, _band),
    "hubs (p=300, n=100)": _structured(300, 100, _preferential),
    "blocks (p=150, n=50)": _structured(150, 50, _blocks),
}
if DATA.exists():
    for name in ("ecoli70", "magic-niab"):
        DESIGNS |= {f"{name} (n={n})": _network(name, n) for n in (100, 1000)}
