"""The simulated tables and the ledger that these benchmarks share."""

import numpy as np

import dagw_jax as dw
from benchmarks.common import RESULTS, Ledger, publish

LEDGER = Ledger(RESULTS / "unknown_order.jsonl")
FIRST_SEED = 1000  # the search was developed on seeds below 100


def draw(p, n, seed, degree=4):
    """Shuffled and rescaled columns, and their graph."""
    truth = dw.simulate(
        p,
        n,
        edge_probability=degree / (p - 1),
        weights=(0.25, 1.0),
        signed=True,
        noise=(0.7, 1.4),
        seed=seed,
    )
    rng = np.random.default_rng(seed)
    columns = rng.permutation(p)
    x = truth.data[:, columns] * 10 ** rng.uniform(-1, 1, p)
    return x, truth.adjacency[np.ix_(columns, columns)]


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def show(name, text):
    publish("unknown-order.md", name, text)
