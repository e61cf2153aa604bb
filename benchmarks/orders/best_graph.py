"""`method="map"` beside FLOP. Times are warm, and the two take turns."""

import numpy as np

import dagw_jax as dw
from benchmarks.common import environment, markdown, mean_and_error, timed
from benchmarks.orders.common import LEDGER, draw, seeds, show
from benchmarks.orders.peers import flop_class

DESIGNS = [(50, 1000, 4, 20), (100, 200, 4, 20), (50, 1000, 8, 10)]  # p, n, mean degree, data sets
METHODS = {"map": lambda x: dw.fit(x, "learn", "map").cpdag, "FLOP": flop_class}


def judged(p, n, seed, degree):
    x, truth = draw(p, n, seed, degree)
    expected, found = dw.graphs.cpdag(dw.Dag.from_adjacency(truth)), {}
    for name, learn in METHODS.items():
        graph, found[f"{name} seconds"] = timed(lambda learn=learn: learn(x))
        found[name] = dw.compare_graphs(graph, expected).shd
    return found


def main():
    rows = []
    for p, n, degree, count in DESIGNS:
        key = dict(part="best graph", p=p, n=n, degree=degree)
        if len(LEDGER.select(**key)) < count:
            judged(p, n, 0, degree)  # compiles
        for seed in seeds(count):
            LEDGER.run(lambda job=(p, n, seed, degree): judged(*job), **key, seed=seed)
        distances = [mean_and_error(LEDGER.values(name, **key), 2) for name in METHODS]
        own, peer = (np.median(LEDGER.values(f"{name} seconds", **key)) for name in METHODS)
        rows.append([p, n, degree, count, *distances, f"{own:.2f}", f"{own / peer:.1f}"])
    header = ["p", "n", "Mean degree", "Data sets", 'Distance of "map"', "Of FLOP"]
    table = markdown([*header, 'Median seconds of "map"', "Times FLOP's"], rows)
    show("best-graph", f"{table}\n\n{environment()}.")
