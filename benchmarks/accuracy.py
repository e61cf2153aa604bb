"""Accuracy of the default fit: edges against abess, and held-out likelihood.

Resumes from `results/accuracy.jsonl`; delete that file to start again.
"""

import contextlib
import multiprocessing
import sys
import warnings

import numpy as np
from scipy.stats import multivariate_normal
from sklearn.covariance import GraphicalLassoCV, LedoitWolf

import dagw_jax as dw
from benchmarks.banded import banded_log_likelihood
from benchmarks.common import DATA, RESULTS, Ledger, abess_graph, markdown, mean_and_error, publish
from benchmarks.designs import DESIGNS

LEDGER = Ledger(RESULTS / "accuracy.jsonl")
GLASSO_SECONDS = 90
SPLITS = {"cattle": 16}  # it has 12 rows to test on; the larger tables get 4
TABLES = {
    "sonar": ("sonar.csv", ["Class"]),
    "bank calls": ("bank_calls_2003.csv", ["date"]),
    "gasoline": ("gasoline.csv", ["octane"]),
    "cattle": ("cattle.csv", ["id", "group"]),
    "riboflavin": ("riboflavin.csv", ["y"]),
}


def graph_scores(x, truth):
    graphs = {"default": dw.fit(x).adjacency, "abess": abess_graph(x)}
    return {name: dw.compare_graphs(graph, truth).mcc for name, graph in graphs.items()}


def designs():
    rows, gaps = [], []
    for name, design in DESIGNS.items():
        for seed in range(4):
            LEDGER.run(lambda d=design, s=seed: graph_scores(*d(s)), design=name, seed=seed)
        ours, theirs = (LEDGER.values(method, design=name) for method in ("default", "abess"))
        rows.append([name, *map(mean_and_error, (ours, theirs, ours - theirs))])
        gaps.append(ours - theirs)
    rows.append(["Mean over designs", "", "", mean_and_error(np.mean(gaps, axis=0))])
    publish("accuracy.md", "designs", markdown(["Design", "Default", "abess", "Difference"], rows))


def noise():
    rows = []
    for n, p in (20, 10), (100, 50), (100, 500):
        for seed in range(4):
            x = np.random.default_rng(seed).standard_normal((n, p))
            LEDGER.run(lambda x=x: {"edges": len(dw.fit(x).edges)}, noise=[n, p], seed=seed)
        rows.append([n, p, mean_and_error(LEDGER.values("edges", noise=[n, p]), 1)])
    publish("accuracy.md", "noise", markdown(["n", "p", "Edges selected"], rows))


def _graphical_lasso(train):
    warnings.simplefilter("ignore")
    return GraphicalLassoCV().fit(train).covariance_


def split_rows(x, split):
    order = np.random.default_rng(split).permutation(len(x))
    train, test = x[order[len(x) // 5 :]], x[order[: len(x) // 5]]
    return [(part - train.mean(0)) / train.std(0, ddof=1) for part in (train, test)]


def banded_scores(x, split):
    train, test = split_rows(x, split)
    score, bandwidth = banded_log_likelihood(train, test)
    ours = dw.fit(train).log_likelihood(test).mean()
    return {"gain": (ours - score) / x.shape[1], "bandwidth": bandwidth}


def held_out_scores(x, split):
    train, test = split_rows(x, split)
    scores = {"default": dw.fit(train).log_likelihood(test).mean()}
    covariances = {"ledoit_wolf": LedoitWolf().fit(train).covariance_}
    unfinished = contextlib.suppress(multiprocessing.TimeoutError, FloatingPointError)
    with multiprocessing.get_context("spawn").Pool(1) as pool, unfinished:
        covariances["glasso"] = pool.apply_async(_graphical_lasso, (train,)).get(GLASSO_SECONDS)
    for name, covariance in covariances.items():
        scores[name] = multivariate_normal(cov=covariance).logpdf(test).mean()
    return {name: value / x.shape[1] for name, value in scores.items()}


def held_out():
    import pandas as pd

    rows = []
    for name, (file, others) in TABLES.items():
        table = pd.read_csv(DATA / file).drop(columns=others).to_numpy(float)
        for split in range(SPLITS.get(name, 4)):
            x = table[:, 1000 * split : 1000 * (split + 1)] if name == "riboflavin" else table
            LEDGER.run(lambda x=x, s=split: held_out_scores(x, s), table=name, split=split)
            LEDGER.run(lambda x=x, s=split: banded_scores(x, s), banded=name, split=split)
        results = LEDGER.select(table=name)
        row = [name, mean_and_error([r["default"] for r in results])]
        for peer in ("ledoit_wolf", "glasso"):
            gains = [r["default"] - r[peer] for r in results if peer in r]
            row.append(f"{mean_and_error(gains)} ({len(gains)})" if gains else "did not finish")
        widths = LEDGER.values("bandwidth", banded=name)
        row += [mean_and_error(LEDGER.values("gain", banded=name)), f"{np.median(widths):g}"]
        rows.append(row)
    header = ["Table", "Default", "Gain over `LedoitWolf`", "Gain over `GraphicalLassoCV`"]
    header += ["Gain over the banded factor", "Its median bandwidth"]
    publish("accuracy.md", "held-out", markdown(header, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"designs": designs, "noise": noise, "held-out": held_out}
    for part in sys.argv[1:] or [name for name in parts if name != "held-out" or DATA.exists()]:
        parts[part]()
