"""The two studies on real data: the Sachs network, and a substitute for the call centre."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV

import dagw_jax as dw
from benchmarks.common import DATA, markdown, mean_and_error
from benchmarks.paper.selection import FITS
from tests.oracles import SACHS

HELD_OUT_DAYS = 34


def _sachs():
    table = pd.read_csv(DATA / "sachs.csv")
    fits = {name: dw.fit(table, SACHS["order"], **options) for name, options in FITS.items()}
    return {name: [edge[:2] for edge in fit.edges] for name, fit in fits.items()}


def _calls():
    x = np.sqrt(pd.read_csv(DATA / "bank_calls_2003.csv").drop(columns="date").to_numpy() + 0.25)
    train, test, half = x[:-HELD_OUT_DAYS], x[-HELD_OUT_DAYS:], x.shape[1] // 2
    mean, fits = train.mean(0), {name: dw.fit(train, **options) for name, options in FITS.items()}
    covariances = {"naive MLE": np.cov(train.T)}
    for name in ("LassoDAG", "DAG-W"):
        model = dw.GaussianDag.maximum_likelihood(fits[name].posterior.dag, train, "unknown")
        covariances[f"{name} MLE"] = model.covariance()
    covariances["DAG-W completed"] = (
        fits["DAG-W"].posterior.completed_precision_model().covariance()
    )
    covariances["default"] = fits["default"].covariance
    forecasts = {
        name: mean[half:]
        + (test - mean)[:, :half] @ np.linalg.solve(sigma[:half, :half], sigma[:half, half:])
        for name, sigma in covariances.items()
    }
    ridge = RidgeCV(np.logspace(-2, 4, 25)).fit(train[:, :half], train[:, half:])
    forecasts["ridge"] = ridge.predict(test[:, :half])
    errors = {name: np.abs(forecast - test[:, half:]) for name, forecast in forecasts.items()}
    return {
        "days": {name: (error**2).sum(1).round(2).tolist() for name, error in errors.items()},
        "curve": {name: error.mean(0).round(3).tolist() for name, error in errors.items()},
    }


def run(ledger):
    ledger.run(lambda: {"graphs": _sachs()}, study="sachs")
    ledger.run(_calls, study="calls")


def sachs_outputs(ledger):
    known = set(map(tuple, SACHS["benchmark"]))
    graphs = {"benchmark": SACHS["benchmark"]} | ledger.select(study="sachs")[0]["graphs"]
    picture, panels = plt.subplots(1, 4, figsize=(13, 3.5), layout="constrained")
    places, rows = nx.circular_layout(SACHS["order"]), []
    for axes, (name, edges) in zip(panels, graphs.items()):
        graph = nx.DiGraph(map(tuple, edges))
        colours = ["tab:blue" if edge in known else "tab:orange" for edge in graph.edges]
        nx.draw(
            graph,
            places,
            axes,
            with_labels=True,
            edge_color=colours,
            node_color="#e8ecf0",
            node_size=520,
            font_size=8,
        )
        axes.set_title(name)
        rows.append([name, len(edges), colours.count("tab:blue")])
    return markdown(["Graph", "Edges", "Of the 19 benchmark edges"], rows[1:]), picture


def call_outputs(ledger):
    (result,) = ledger.select(study="calls")
    picture, axes = plt.subplots(figsize=(9, 3.5), layout="constrained")
    for name, curve in result["curve"].items():
        axes.plot(curve, label=name, linewidth=1)
    axes.set(xlabel="five-minute interval of the day's second half", ylabel="mean absolute error")
    axes.legend(frameon=False, ncols=3)
    rows = [[name, mean_and_error(days, 1)] for name, days in result["days"].items()]
    return markdown(["Predictor", "Sum of squared errors a day"], rows), picture
