"""Accuracy of the default fit: edges against abess, and held-out likelihood.

Resumes from `results/accuracy.jsonl`; delete that file to start again, or give --again to
rerun only the default fit.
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
GRAPHS = {"default": lambda x: dw.fit(x).adjacency, "abess": abess_graph}
GLASSO_SECONDS = 90
SPLITS = {"cattle": 16}  # it has 12 rows to test on; the larger tables get 4
TABLES = {
    "sonar": ("sonar.csv", ["Class"]),
    "bank calls": ("bank_calls_2003.csv", ["date"]),
    "gasoline": ("gasoline.csv", ["octane"]),
    "cattle": ("cattle.csv", ["id", "group"]),
    "riboflavin": ("riboflavin.csv", ["y"]),
}


def mcc(graph, truth):
    return {"mcc": dw.compare_graphs(graph, truth).mcc}


def designs():
    rows, gaps = [], []
    for name, design in DESIGNS.items():
        for seed in range(4):
            x, truth = design(seed)
            for method, graph in GRAPHS.items():
                key = dict(design=name, seed=seed, method=method)
                LEDGER.run(lambda x=x, truth=truth, graph=graph: mcc(graph(x), truth), **key)
        ours, theirs = (LEDGER.values("mcc", design=name, method=method) for method in GRAPHS)
        rows.append([name, *map(mean_and_error, (ours, theirs, ours - theirs))])
        gaps.append(ours - theirs)
    rows.append(["Mean over designs", "", "", mean_and_error(np.mean(gaps, axis=0))])
    publish("accuracy.md", "designs", markdown(["Design", "Default", "abess", "Difference"], rows))


def noise():
    rows = []
    for n, p in (20, 10), (100, 50), (100, 500):
        for seed in range(4):
            x = np.random.default_rng(seed).standard_normal((n, p))
            LEDGER.run(
                lambda x=x: {"edges": len(dw.fit(x).edges)},
                noise=[n, p],
                seed=seed,
                method="default",
            )
        rows.append([n, p, mean_and_error(LEDGER.values("edges", noise=[n, p]), 1)])
    publish("accuracy.md", "noise", markdown(["n", "p", "Edges selected"], rows))


def _graphical_lasso(train):
    warnings.simplefilter("ignore")
    return GraphicalLassoCV().fit(train).covariance_


def split_rows(x, split):
    order = np.random.default_rng(split).permutation(len(x))
    train, test = x[order[len(x) // 5 :]], x[order[: len(x) // 5]]
    return [(part - train.mean(0)) / train.std(0, ddof=1) for part in (train, test)]


def default_score(x, split):
    train, test = split_rows(x, split)
    return {"score": dw.fit(train).log_likelihood(test).mean() / x.shape[1]}


def banded_score(x, split):
    score, bandwidth = banded_log_likelihood(*split_rows(x, split))
    return {"score": score / x.shape[1], "bandwidth": bandwidth}


def covariance_scores(x, split):
    train, test = split_rows(x, split)
    scores = {}
    covariances = {"ledoit_wolf": LedoitWolf().fit(train).covariance_}
    unfinished = contextlib.suppress(multiprocessing.TimeoutError, FloatingPointError)
    with multiprocessing.get_context("spawn").Pool(1) as pool, unfinished:
        covariances["glasso"] = pool.apply_async(_graphical_lasso, (train,)).get(GLASSO_SECONDS)
    for name, covariance in covariances.items():
        scores[name] = multivariate_normal(cov=covariance).logpdf(test).mean()
    return {name: value / x.shape[1] for name, value in scores.items()}


SCORES = {"default": default_score, "banded": banded_score, "covariances": covariance_scores}


def held_out():
    import pandas as pd

    rows = []
    for name, (file, others) in TABLES.items():
        table = pd.read_csv(DATA / file).drop(columns=others).to_numpy(float)
        for split in range(SPLITS.get(name, 4)):
            x = table[:, 1000 * split : 1000 * (split + 1)] if name == "riboflavin" else table
            for method, score in SCORES.items():
                key = dict(table=name, split=split, method=method)
                LEDGER.run(lambda x=x, s=split, score=score: score(x, s), **key)
        ours, banded = (
            LEDGER.values("score", table=name, method=method) for method in ("default", "banded")
        )
        others = LEDGER.select(table=name, method="covariances")
        row = [name, mean_and_error(ours)]
        for peer in ("ledoit_wolf", "glasso"):
            gains = [own - scores[peer] for own, scores in zip(ours, others) if peer in scores]
            row.append(f"{mean_and_error(gains)} ({len(gains)})" if gains else "did not finish")
        widths = LEDGER.values("bandwidth", table=name, method="banded")
        row += [mean_and_error(ours - banded), f"{np.median(widths):g}"]
        rows.append(row)
    header = ["Table", "Default", "Gain over `LedoitWolf`", "Gain over `GraphicalLassoCV`"]
    header += ["Gain over the banded factor", "Its median bandwidth"]
    publish("accuracy.md", "held-out", markdown(header, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"designs": designs, "noise": noise, "held-out": held_out}
    if "--again" in sys.argv:
        sys.argv.remove("--again")
        LEDGER.forget(lambda row: row["method"] == "default")
    for part in sys.argv[1:] or [name for name in parts if name != "held-out" or DATA.exists()]:
        parts[part]()
