"""The selection table: four methods on the same simulated data sets."""

import matplotlib.pyplot as plt
import numpy as np

import dagw_jax as dw
from benchmarks.common import abess_graph, markdown, mean_and_error, timed
from benchmarks.paper.printed import SELECTION

REPLICATES = {50: 20, 100: 20, 200: 5, 500: 4, 1000: 3, 1500: 3, 2000: 3}
# The paper's experiments standardise the data and still count n degrees of freedom.
FITS = {
    "LassoDAG": dict(method="lasso"),
    "DAG-W": dict(method="shotgun", mean="zero"),
    "default": {},
}
METHODS = ["LassoDAG", "DAG-W", "abess", "default"]


def replicate(method, p, seed):
    truth = dw.simulate(p, seed=seed)
    if method == "abess":
        graph, seconds = timed(lambda: abess_graph(truth.data, threads=1))
    else:
        fit, seconds = timed(lambda: dw.fit(truth.data, seed=seed, **FITS[method]))
        graph = fit.adjacency
    return dw.compare_graphs(graph, truth.adjacency)._asdict() | {"seconds": seconds}


def run(ledger, quick):
    for p, count in ({50: 2} if quick else REPLICATES).items():
        for seed in range(count):
            for method in METHODS:
                ledger.run(
                    lambda m=method, p=p, s=seed: replicate(m, p, s), method=method, p=p, seed=seed
                )


def _sizes(ledger):
    return [p for p in REPLICATES if ledger.select(p=p)]


def table(ledger):
    rows = []
    for p in _sizes(ledger):
        for index, method in enumerate(METHODS):

            def column(field, digits=3, method=method, p=p):
                return mean_and_error(ledger.values(field, method=method, p=p), digits)

            printed = [f" ({value:g})" for value in SELECTION[p][2 * index : 2 * index + 2]] or [
                "",
                "",
            ]
            seconds = ledger.values("seconds", method=method, p=p)
            rates = column("sensitivity") + printed[0], column("specificity", 4) + printed[1]
            rows.append(
                [
                    p,
                    len(seconds),
                    method,
                    *rates,
                    column("false_positives", 0),
                    column("mcc"),
                    f"{np.median(seconds):.1f}",
                ]
            )
    header = [
        "p",
        "Runs",
        "Method",
        "Sensitivity (paper)",
        "Specificity (paper)",
        "False edges",
        "MCC",
        "Seconds",
    ]
    return markdown(header, rows)


def figure(ledger):
    picture, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    sizes = _sizes(ledger)
    for method, label in (
        ("default", "dagw_jax default"),
        ("abess", "abess"),
        ("DAG-W", "the paper's DAG-W"),
    ):
        scores, seconds = (
            [ledger.values(f, method=method, p=p) for p in sizes] for f in ("mcc", "seconds")
        )
        errors = [values.std(ddof=1) / len(values) ** 0.5 for values in scores]
        left.errorbar(sizes, list(map(np.mean, scores)), errors, marker="o", label=label)
        right.plot(sizes, list(map(np.median, seconds)), marker="o")
    left.set(xlabel="variables (100 rows)", ylabel="Matthews correlation", ylim=(0, 1))
    right.set(xlabel="variables (100 rows)", ylabel="seconds, warm", ylim=(0, None))
    left.legend(frameon=False)
    return picture
