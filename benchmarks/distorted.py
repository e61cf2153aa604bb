"""Checks and `adjust="auto"` on simulated tables, distorted and clean.

`python -m benchmarks.distorted [tables] [clean]` resumes from `results/distorted.jsonl`; delete
that file to start again. Run `clean` on a quiet machine, since it compares times.
"""

import functools
import sys
import warnings

import numpy as np

import dagw_jax as dw
from benchmarks import distortions
from benchmarks.common import RESULTS, Ledger, markdown, mean_and_error, publish, timed
from benchmarks.designs import DESIGNS, simulated
from benchmarks.distortions import DISTORTIONS, SIZES
from dagw_jax.preparing.checks.examining import Examination
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.tables.reading import as_table

LEDGER = Ledger(RESULTS / "distorted.jsonl")
SEEDS = range(1000, 1002)  # the thresholds were chosen on seeds below 200
CHECKED_SEEDS = range(1000, 1020)
NOTABLE_LOSS = 0.1
UNREPAIRED = ("for comparison",)
CLEAN = {name: design for name, design in DESIGNS.items() if "contaminated" not in name}
CLEAN |= {f"the paper's (p={p}, n=100)": simulated(p, 100) for p in (50, 500, 2000)}


def scores(fit, truth):
    is_sure = fit.edge_probabilities > 0.95
    return {
        "mcc": dw.compare_graphs(fit.adjacency, truth != 0).mcc,
        "sure_false": int(np.sum(is_sure & (truth == 0))),
        "kinds": [finding.kind for finding in fit.checks],
    }


def coverage(fit, coefficients):
    """Of the true edges that were selected."""
    true = np.array([coefficients[int(edge.parent[1:]), int(edge.child[1:])] for edge in fit.edges])
    low, high = fit.intervals().T
    return {"covered": np.mean(((low < true) & (true < high))[true != 0])}


def distorted_scores(p, n, seed, distort, repairable):
    x, truth = distortions.clean(p, n, seed)
    x = distort(x, np.random.default_rng([seed, 1]))
    found = {}
    if not np.isnan(x).any():
        found["plain"] = scores(dw.fit(x), truth)
    if repairable:
        fit = dw.fit(x, adjust="auto")
        found["auto"] = scores(fit, truth)
        if "plain" not in found and not fit.adjustments.transforms:
            found["auto"] |= coverage(fit, truth)
    return found


def clean_scores(p, n, seed):
    x, truth = distortions.clean(p, n, seed)
    fit = dw.fit(x)
    return {"plain": scores(fit, truth) | coverage(fit, truth)}


def run_tables(size):
    for seed in SEEDS:
        key = dict(size=size, seed=seed)
        LEDGER.run(functools.partial(clean_scores, *SIZES[size], seed), table="clean", **key)
        for group, cases in DISTORTIONS.items():
            for name, (distort, _) in cases.items():
                arguments = *SIZES[size], seed, distort, group not in UNREPAIRED
                LEDGER.run(functools.partial(distorted_scores, *arguments), table=name, **key)


def column(table, size, fit, field):
    rows = sorted(LEDGER.select(table=table, size=size), key=lambda row: row["seed"])
    return [row[fit][field] for row in rows if field in row.get(fit, {})]


def _cells(name, size):
    clean = np.array(column("clean", size, "plain", "mcc"))
    plain, auto = (column(name, size, fit, "mcc") for fit in ("plain", "auto"))
    sure = column(name, size, "plain", "sure_false")
    return [
        f"{np.mean(plain):.2f} ({np.mean(sure):.0f})" if plain else "refused",
        f"{np.mean(auto):.2f} ({np.mean(column(name, size, 'auto', 'sure_false')):.0f})"
        if auto
        else "",
        mean_and_error(clean - auto) if auto else "",
    ]


def _named_rightly():
    """For each table that loses notably, whether a finding names its distortion."""
    for size in SIZES:
        clean = column("clean", size, "plain", "mcc")
        for cases in DISTORTIONS.values():
            for name, (_, right) in cases.items():
                found = (column(name, size, "plain", field) for field in ("mcc", "kinds"))
                for best, mcc, kinds in zip(clean, *found):
                    if right and best - mcc > NOTABLE_LOSS:
                        yield bool(right & set(kinds))


def tables():
    for size in SIZES:
        run_tables(size)
    rows = [["", "None", *(cell for size in SIZES for cell in _cells("clean", size))]]
    for group, cases in DISTORTIONS.items():
        for name in cases:
            rows.append([group, name, *(cell for size in SIZES for cell in _cells(name, size))])
    header = ["Kind", "Distortion"]
    header += [title for size in SIZES for title in (f"{size}: default", "auto", "loss")]
    named = list(_named_rightly())
    verdict = (
        f"The default fit lost more than {NOTABLE_LOSS} of MCC on {len(named)} tables, and its "
        f"findings named the cause on {sum(named)} of them."
    )
    publish("real-tables.md", "distorted", f"{markdown(header, rows)}\n\n{verdict}")

    rows = [
        ["None", *(mean_and_error(column("clean", size, "plain", "covered")) for size in SIZES)]
    ]
    for name in DISTORTIONS["missing"]:
        rows.append(
            [name, *(mean_and_error(column(name, size, "auto", "covered")) for size in SIZES)]
        )
    publish("real-tables.md", "coverage", markdown(["Missing cells", *SIZES], rows))


def clean_costs(design, seed, warms_up):
    x, truth = design(seed)
    if warms_up:
        dw.fit(x, effort=0.1)
    plain, plain_seconds = timed(lambda: dw.fit(x))
    auto, auto_seconds = timed(lambda: dw.fit(x, adjust="auto"))
    columns, graph = (
        np.arange(x.shape[1]),
        np.asarray(dw.Dag.from_adjacency(plain.adjacency).parents),
    )
    _, check_seconds = timed(
        lambda: Examination(Excerpt.of(as_table(x), columns)).with_graph(columns, graph)
    )
    return {
        "found": bool(plain.checks),
        "loss": scores(plain, truth)["mcc"] - scores(auto, truth)["mcc"],
        "auto_time": auto_seconds / plain_seconds,
        "check_time": check_seconds / (plain_seconds - check_seconds),
    }


def clean():
    rows = []
    for name, design in CLEAN.items():
        for seed in SEEDS:
            LEDGER.run(
                functools.partial(clean_costs, design, seed, seed == SEEDS[0]),
                design=name,
                seed=seed,
            )
        LEDGER.run(
            lambda d=design: {"found": sum(bool(dw.check(d(seed)[0])) for seed in CHECKED_SEEDS)},
            checked=name,
        )
        found, loss, auto_time, check_time = (
            LEDGER.values(field, design=name)
            for field in ("found", "loss", "auto_time", "check_time")
        )
        (checked,) = LEDGER.values("found", checked=name)
        counts = f"{checked} of {len(CHECKED_SEEDS)}", f"{found.sum()} of {len(found)}"
        rows.append(
            [
                name,
                *counts,
                f"{check_time.mean():.2f}",
                f"{loss.mean():.3f}",
                f"{auto_time.mean():.2f}",
            ]
        )
    header = ["Clean design", "Findings of `check`", "Of the fit", "Time of the checks"]
    publish(
        "real-tables.md", "clean", markdown([*header, "MCC lost by auto", "Time of auto"], rows)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"tables": tables, "clean": clean}
    for part in sys.argv[1:] or parts:
        parts[part]()
