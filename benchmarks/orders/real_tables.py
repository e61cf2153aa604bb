"""Whether seeds agree on the light tunnel and on riboflavin."""

import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import dagw_jax as dw
from benchmarks.common import DATA, environment, markdown, standardised, timed
from benchmarks.orders.common import LEDGER, show
from dagw_jax.cli.main import main as command_line

TUNNEL_SEEDS = range(10)
SURE = 0.95


def tunnel_seeds():
    """Each seed tunes its own prior. Their best graphs are scored under the first one's."""
    table = pd.read_csv(DATA / "light_tunnel.csv").query("experiment == 'reference'")
    table = table.drop(columns=["experiment", "target"])
    truth = pd.read_csv(DATA / "light_tunnel_truth.csv")
    parent, child = (table.columns.get_indexer(truth[end]) for end in ("parent", "child"))
    fits = [dw.fit(table, "learn", seed=seed) for seed in TUNNEL_SEEDS]
    x = standardised(table.to_numpy(float))
    with jax.enable_x64(True):
        graphs = (dw.Dag.from_adjacency(fit.best_adjacency) for fit in fits)
        scores = [float(dw.log_posterior(x, dag, fits[0].prior, "unknown")) for dag in graphs]
    chances = np.array([fit.direction_probabilities for fit in fits])
    return {
        "reversed": chances[:, child, parent].max(),
        "right": np.sum(chances[:, parent, child] > 0.9, axis=1).tolist(),
        "nats": np.ptp(scores),
        "gap": np.ptp(chances, axis=0).max(),
    }


def tunnel():
    LEDGER.run(tunnel_seeds, part="light tunnel")
    (found,) = LEDGER.select(part="light tunnel")
    right = " to ".join(map(str, sorted({min(found["right"]), max(found["right"])})))
    rows = [
        ["Largest probability of a reversed true edge", f"{found['reversed']:.2f}"],
        ["True directions above 0.9, of 39", right],
        ["Range of the best scores under one prior, in nats", f"{found['nats']:.1f}"],
        ["Largest range of one direction's probability", f"{found['gap']:.2f}"],
    ]
    show("tunnel", markdown([f"Over {len(TUNNEL_SEEDS)} seeds", ""], rows))


def riboflavin_fit(seed):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--drop", "y", "--order", "learn", "--seed", str(seed), "--out", folder]
        _, seconds = timed(lambda: command_line(["fit", str(DATA / "riboflavin.csv"), *flags]))
        return dw.load(Path(folder, "model.npz")), seconds


def riboflavin_seeds():
    fits, seconds = zip(*map(riboflavin_fit, range(2)))
    first, second = (np.triu(fit.adjacency | fit.adjacency.T) for fit in fits)

    def kept(chances):
        """The sure entries of either seed, and how many the other finds likelier than not."""
        both = [one[other > SURE] for one, other in (chances, chances[::-1])]
        return [len(np.concatenate(both)), int(np.sum(np.concatenate(both) > 0.5))]

    return {
        "seconds": seconds,
        "edges": [len(fit.edges) for fit in fits],
        "oriented": [sum(edge.oriented for edge in fit.edges) for fit in fits],
        "unmixed": [len(fit.diagnostics.unmixed) for fit in fits],
        "jaccard": np.sum(first & second) / np.sum(first | second),
        "adjacencies": kept([np.triu(fit.edge_probabilities) for fit in fits]),
        "directions": kept([fit.direction_probabilities for fit in fits]),
        "machine": environment(),
    }


def riboflavin():
    LEDGER.run(riboflavin_seeds, part="riboflavin")
    (found,) = LEDGER.select(part="riboflavin")

    def of_each(field):
        return " and ".join(f"{value:,.0f}" for value in found[field])

    def share(field):
        sure, kept = found[field]
        return f"{kept / max(sure, 1):.0%} of {sure:,}"

    rows = [
        ["Seconds of the command, with compilation and outputs", of_each("seconds")],
        ["Edges", of_each("edges")],
        ["Oriented edges", of_each("oriented")],
        ["Variables reported as not mixed", of_each("unmixed")],
        ["Jaccard index of the two skeletons", f"{found['jaccard']:.2f}"],
        [f"Adjacencies above {SURE} in one that are above 0.5 in the other", share("adjacencies")],
        ["The same for directions", share("directions")],
    ]
    show("riboflavin", f"{markdown(['Seeds 0 and 1', ''], rows)}\n\n{found['machine']}.")
