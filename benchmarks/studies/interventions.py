"""Simulated knockouts beside GIES, the time of a screen, Sachs and the light tunnel."""

import itertools

import numpy as np
import pandas as pd

import dagw_jax as dw
from benchmarks.common import DATA, alternating_seconds, environment, markdown, mean_and_error
from benchmarks.studies import peers, simulations
from benchmarks.studies.ledger import FIRST_SEED, LEDGER, record, seeds, show

# p, undisturbed rows, targets and the rows of each, with the number of seeds
KNOCKOUTS = {
    (20, 100, 20, 10): 10,
    (20, 200, 5, 50): 10,
    (50, 200, 50, 10): 5,
    (50, 200, 10, 30): 5,
}
SCREEN = 500, 500, 500, 9
OWN = "`dagw_jax`"
METHODS = {
    OWN: lambda table, design: dw.fit(table, "learn", design=design).cpdag,
    "`gies`": lambda table, _: peers.gies_class(table.drop(columns="target"), table["target"]),
    "`gies`, one mean": lambda table, _: peers.gies_pooled(
        table.drop(columns="target"), table["target"]
    ),
}


def interventional_class(adjacency, targets):
    """The CPDAG of the graph with two further parents for each target, which orient its edges."""
    size, count = len(adjacency), 2 * len(targets)
    augmented = np.pad(adjacency, (0, count))
    augmented[size + np.arange(count), np.repeat(targets, 2)] = True
    return dw.graphs.cpdag(dw.Dag.from_adjacency(augmented))[:size, :size]


def errors(method, sizes, seed):
    table, design, weights = simulations.knockouts(*sizes, seed)
    targets = np.flatnonzero(table.columns.isin(table["target"]))
    truth = interventional_class(weights != 0, targets)
    return {"shd": dw.compare_graphs(METHODS[method](table, design), truth).shd}


def run():
    rows = []
    for sizes, count in KNOCKOUTS.items():
        for method, seed in itertools.product(METHODS, seeds(count)):
            record(errors, method, sizes, seed, knockouts=list(sizes), method=method, seed=seed)
        found = (LEDGER.values("shd", knockouts=list(sizes), method=method) for method in METHODS)
        p, controls, targets, repeats = sizes
        cells = (mean_and_error(distances, 1) for distances in found)
        rows.append([p, f"{controls} + {targets} × {repeats}", count, *cells])
    show("knockouts", markdown(["p", "Rows", "Runs", *METHODS], rows))


def screen_seconds(order):
    table, design, _ = simulations.knockouts(*SCREEN, FIRST_SEED, shuffle=order == "learn")
    plain = table.drop(columns="target")
    with_targets, without = alternating_seconds(
        lambda: dw.fit(table, order, design=design), lambda: dw.fit(plain, order), repeats=1
    )
    return {"with": with_targets, "without": without, "machine": environment()}


def screen():
    rows = []
    for name, order in {"Given": None, "Learned": "learn"}.items():
        record(screen_seconds, order, screen=name)
        (found,) = LEDGER.select(screen=name)
        seconds = found["with"], found["without"], found["with"] / found["without"]
        rows.append([name, *(f"{value:.1f}" for value in seconds)])
    table = markdown(["Order", "Seconds with targets", "Without", "Ratio"], rows)
    show("screen", f"{table}\n\n{found['machine']}.")


def judged(learn, names, edges):
    found, truth = learn(), np.zeros((len(names),) * 2, bool)
    truth[names.get_indexer(edges.parent), names.get_indexer(edges.child)] = True
    skeleton, true_skeleton = (np.triu(graph | graph.T) for graph in (found, truth))
    oriented = found & ~found.T
    counts = (
        oriented & truth,
        oriented & truth.T,
        found & found.T & truth,
        skeleton & ~true_skeleton,
    )
    mcc = dw.compare_graphs(skeleton, true_skeleton).mcc
    return {"counts": [int(cells.sum()) for cells in counts], "mcc": mcc}


def compare_on(data, methods, names, edges):
    rows = []
    for method, learn in methods.items():
        record(judged, learn, names, edges, data=data, method=method)
        (found,) = LEDGER.select(data=data, method=method)
        rows.append([method, *found["counts"], f"{found['mcc']:.2f}"])
    show(
        data, markdown(["Method", "Right", "Reversed", "Unoriented", "False", "Skeleton MCC"], rows)
    )


def learned(table, names, adjust=None, **design):
    design = dw.Design(**design)
    columns = [*names, *design.covariates, *filter(None, [design.intervention])]
    return lambda: dw.fit(table[columns], "learn", adjust=adjust, design=design).cpdag


def sachs():
    table = pd.read_csv(DATA / "sachs_conditions.csv").fillna({"target": ""})
    names, logs, by_condition = table.columns[:11], dw.Adjust("log"), dict(covariates="condition")
    methods = {
        "Raw values, no design": learned(table, names),
        "Logs": learned(table, names, logs),
        "Logs, targets": learned(table, names, logs, intervention="target"),
        "Logs, condition": learned(table, names, logs, **by_condition),
        "Logs, condition and targets": learned(table, names, logs, **by_condition, intervention="target"),
        "`gies` on logs": lambda: peers.gies_class(np.log(table[names]), table.target, table.condition),
    }  # fmt: skip
    edges = pd.read_csv(DATA / "sachs_truth.csv").query("graph == 'cmu20'")
    compare_on("sachs", methods, names, edges)


def light_tunnel():
    table = pd.read_csv(DATA / "light_tunnel.csv").fillna({"target": ""})
    names, targets = table.columns.drop(["experiment", "target"]), dict(intervention="target")
    methods = {
        "Reference rows alone": learned(table.query("experiment == 'reference'"), names),
        "Targets": learned(table, names, **targets),
        "Experiment and targets": learned(table, names, covariates="experiment", **targets),
        "`gies`": lambda: peers.gies_class(table[names], table.target, table.experiment),
        "`gies`, one mean": lambda: peers.gies_pooled(table[names], table.target),
    }
    compare_on("light-tunnel", methods, names, pd.read_csv(DATA / "light_tunnel_truth.csv"))
