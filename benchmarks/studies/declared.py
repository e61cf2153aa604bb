"""What batches, subjects and autocorrelation cost, when they are ignored and when declared."""

import numpy as np

import dagw_jax as dw
from benchmarks import distortions
from benchmarks.common import markdown
from benchmarks.studies import simulations
from benchmarks.studies.ledger import LEDGER, record, seeds, show
from dagw_jax.tables.design import design_columns

SIZES = {(100, 200): 5, (500, 100): 3}  # p and n, with the number of seeds
# Each with the number of rows that leaves the degrees of freedom of n clean ones.
STUDIES = {
    "8 batches and an age": (simulations.in_batches, lambda n: n + 8),
    "Subjects with 2 rows": (simulations.of_subjects(2), lambda n: 2 * (n - 1)),
    "Subjects with 10 rows": (simulations.of_subjects(10), lambda n: (n - 1) * 10 // 9),
    "AR(0.5)": (simulations.autocorrelated(0.5), lambda n: n + 1),
    "AR(0.8)": (simulations.autocorrelated(0.8), lambda n: n + 1),
    "AR(0.2 to 0.9), by column": (simulations.autocorrelated(0.2, 0.9), lambda n: n + 1),
}


def compare(name, p, n, seed):
    study, rows_for = STUDIES[name]
    x, weights = distortions.clean(p, rows_for(n), seed)
    table, design = study(x, np.random.default_rng(seed))
    fits = {
        "clean": dw.fit(x[-n:]),
        "ignored": dw.fit(table.sort_index().drop(columns=design_columns(design))),
        "declared": dw.fit(table, design=design),
    }
    found = {
        kind: dw.compare_graphs(fit.adjacency[:p, :p], weights != 0).mcc
        for kind, fit in fits.items()
    }
    return found | {f"{kind} findings": len(fit.checks) for kind, fit in fits.items()}


def run():
    rows = []
    for (p, n), count in SIZES.items():
        for name in STUDIES:
            for seed in seeds(count):
                record(compare, name, p, n, seed, study=name, p=p, seed=seed)
            clean, ignored, declared, *findings = (
                LEDGER.values(field, study=name, p=p)
                for field in (
                    "clean",
                    "ignored",
                    "declared",
                    "ignored findings",
                    "declared findings",
                )
            )
            scores = (f"{np.mean(mcc):.3f}" for mcc in (clean, ignored, declared, clean - declared))
            flagged = " / ".join(str(np.count_nonzero(counts)) for counts in findings)
            rows.append([f"{p}, {n}", name, *scores, f"{flagged} of {count}"])
    header = ["p, n", "Rows", "Clean", "Ignored", "Declared", "Loss", "With findings"]
    show("declared", markdown(header, rows))
