"""Simulated series beside PCMCI+, the coverage of forecasts, and DREAM4."""

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, roc_auc_score

import dagw_jax as dw
from benchmarks.common import DATA, markdown, mean_and_error
from benchmarks.studies import peers, simulations
from benchmarks.studies.ledger import LEDGER, record, seeds, show

SIZES = {(15, 150): 10, (15, 500): 10, (40, 200): 5}  # p and n, with the number of seeds
PEERS = {f"PCMCI+, α={level}": level for level in peers.LEVELS}
OWN = "`dagw_jax`"
FORECAST_SERIES, ORIGINS = 20, 20
HORIZONS, COVERAGES = (1, 3, 10), (0.5, 0.8, 0.95)


def adjacency_errors(found, truth):
    """False and missed pairs. The past gives its edges their direction."""
    return int(np.triu((found | found.T) != (truth | truth.T)).sum())


def errors(method, p, n, seed):
    table, design, weights = simulations.series(p, n, seed)
    if method == OWN:
        found = dw.fit(table, "learn", design=design).adjacency
    else:
        found, _ = peers.pcmci_plus([table.to_numpy()], design.lags, PEERS[method])
    return {"errors": adjacency_errors(found, weights != 0), "edges": int(np.sum(weights != 0))}


def run():
    rows = []
    for (p, n), count in SIZES.items():
        cells = []
        for method in (OWN, *PEERS):
            for seed in seeds(count):
                record(errors, method, p, n, seed, series=method, p=p, n=n, seed=seed)
            cells.append(mean_and_error(LEDGER.values("errors", series=method, p=p, n=n), 1))
        edges = LEDGER.values("edges", series=OWN, p=p, n=n).mean()
        rows.append([f"{p}, {n}", count, f"{edges:.0f}", *cells])
    show("series", markdown(["p, n", "Runs", "True edges", OWN, *PEERS], rows))


def covered(n, seed):
    """The model of the first n rows forecasts from several later places."""
    steps = max(HORIZONS)
    table, design, _ = simulations.series(15, n + ORIGINS * steps, seed)
    fit = dw.fit(table[:n], "learn", design=design)

    def shares(origin, level):
        _, lower, upper = fit.forecast(table[:origin], steps, level, seed=origin)
        later = table[origin : origin + steps].to_numpy()
        return np.mean((lower < later) & (later < upper), axis=1)[np.subtract(HORIZONS, 1)]

    found = [
        [shares(origin, level) for level in COVERAGES] for origin in range(n, len(table), steps)
    ]
    return {"covered": np.mean(found, axis=0).tolist()}


def forecasts():
    rows = []
    for n in (60, 200):
        for seed in seeds(FORECAST_SERIES):
            record(covered, n, seed, forecast=n, seed=seed)
        shares = LEDGER.values("covered", forecast=n)
        for place, level in enumerate(COVERAGES):
            rows.append([n, level, *map(mean_and_error, shares[:, place].T)])
    header = ["Rows", "Stated", *(f"{steps} ahead" for steps in HORIZONS)]
    show("forecasts", markdown(header, rows))


def dream4_scores(method, network):
    """The challenge asks which gene regulates which, so only edges from the past are scored."""
    table = pd.read_csv(DATA / "dream4_100_series.csv").query("network == @network")
    genes = table.columns.drop(["network", "series", "time"])
    edges = pd.read_csv(DATA / "dream4_100_truth.csv").query("network == @network")
    truth = np.zeros((len(genes),) * 2, bool)
    truth[genes.get_indexer(edges.parent), genes.get_indexer(edges.child)] = True
    if method == OWN:
        design = dw.Design(subject="series", time="time", lags=1)
        fit = dw.fit(table.drop(columns="network"), "learn", design=design)
        found, sureness = fit.adjacency, fit.edge_probabilities
    else:
        runs = [run[genes].to_numpy() for _, run in table.groupby("series")]
        found, p_values = peers.pcmci_plus(runs, 1, PEERS[method])
        sureness = -p_values
    lagged, is_pair = np.s_[len(genes) :, : len(genes)], ~np.eye(len(genes), dtype=bool)
    truth, found, sureness = truth[is_pair], found[lagged][is_pair], sureness[lagged][is_pair]
    return {
        "AUPR": average_precision_score(truth, sureness),
        "AUROC": roc_auc_score(truth, sureness),
        "True edges found": int(np.sum(found & truth)),
        "False edges": int(np.sum(found & ~truth)),
    }


def dream4():
    digits = {"AUPR": 3, "AUROC": 3, "True edges found": 0, "False edges": 0}
    rows = []
    for method in (OWN, *list(PEERS)[:2]):
        for network in range(1, 6):
            record(dream4_scores, method, network, dream4=method, network=network)
        cells = (mean_and_error(LEDGER.values(key, dream4=method), digits[key]) for key in digits)
        rows.append([method, *cells])
    show("dream4", markdown(["Method", *digits], rows))
