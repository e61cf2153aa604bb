"""Learning the order, beside FLOP, on shuffled and rescaled columns. Times are warm."""

import warnings

import flopsearch
import numpy as np

import dagw_jax as dw
from benchmarks.common import (
    RESULTS,
    Ledger,
    environment,
    markdown,
    mean_and_error,
    publish,
    timed,
)

# p, n, mean degree, replicates
DESIGNS = [(50, 1000, 4, 20), (100, 200, 4, 6), (300, 100, 3, 3), (1000, 100, 3, 1)]


def draw(p, n, degree, seed):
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
    dag = dw.Dag.from_adjacency(truth.adjacency[np.ix_(columns, columns)])
    return truth.data[:, columns] * 10 ** rng.uniform(-1, 1, p), dw.graphs.cpdag(dag)


def judge(learn, truth):
    found, seconds = timed(learn)
    skeletons = (np.triu(graph | graph.T) for graph in (found, truth))
    return dict(
        shd=dw.compare_graphs(found, truth).shd,
        mcc=dw.compare_graphs(*skeletons).mcc,
        seconds=seconds,
    )


def flop(x):
    marks = flopsearch.flop(x, 2.0, restarts=20)
    return (marks != 0) | (marks == 2).T


def main():
    warnings.simplefilter("ignore")
    ledger, rows = Ledger(RESULTS / "unknown_order.jsonl"), []
    methods = {
        "map": lambda x: dw.fit(x, "learn", "map").cpdag,
        "average": lambda x: dw.fit(x, "learn").cpdag,
        "FLOP": flop,
    }
    for p, n, degree, replicates in DESIGNS:
        names = list(methods) if p < n else ["map"] if p > 500 else ["average"]
        if p < n and not ledger.select(p=p):
            methods["average"](draw(p, n, degree, 99)[0])  # compiles
        for name in names:
            for seed in range(replicates):
                x, truth = draw(p, n, degree, seed)
                ledger.run(
                    lambda f=methods[name], x=x, t=truth: judge(lambda: f(x), t),
                    p=p,
                    method=name,
                    seed=seed,
                )
            shd, mcc, seconds = (
                ledger.values(field, p=p, method=name) for field in ("shd", "mcc", "seconds")
            )
            rows.append(
                [
                    p,
                    n,
                    len(shd),
                    name,
                    mean_and_error(shd, 1),
                    mean_and_error(mcc),
                    f"{np.median(seconds):.2f}",
                ]
            )
    header = [
        "p",
        "n",
        "Runs",
        "Method",
        "CPDAG Hamming distance",
        "Skeleton MCC",
        "Median seconds",
    ]
    publish("unknown-order.md", "order", f"{markdown(header, rows)}\n\n{environment()}.")


if __name__ == "__main__":
    main()
