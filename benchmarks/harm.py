"""What `adjust="auto"` loses to the plain fit, on every kind of simulated table of the benchmarks.

`python -m benchmarks.harm` resumes from `results/harm.jsonl`; delete that file to start again.
The distorted tables have both fits in `benchmarks.distorted`.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import dagw_jax as dw
from benchmarks import distortions
from benchmarks.common import RESULTS, Ledger, markdown, mean_and_error, publish
from benchmarks.designs import DESIGNS, four_edges, simulated, two_breakdowns
from benchmarks.orders.common import draw
from benchmarks.studies import declared, interventions, series, simulations
from dagw_jax.preparing.adjusting import Centring, adjust_table
from dagw_jax.preparing.design.coding import resolve_design
from dagw_jax.preparing.excerpt import Excerpt
from dagw_jax.preparing.repairs.adjust import EVERYTHING, wishes_of
from dagw_jax.preparing.studying import prepare_study
from dagw_jax.tables.design import design_columns
from dagw_jax.tables.reading import as_table

LEDGER = Ledger(RESULTS / "harm.jsonl")
FIRST_SEED = 2000  # the rules were chosen on seeds below 200
OTHER_SEEDS = 3
# Of the tables that are not normal: p, n and the number of seeds.
SIZES = {"p=30, n=2000": (30, 2000, 5), "p=100, n=200": (100, 200, 2)}
NOTABLE_LOSS = 0.02


class Case(NamedTuple):
    table: np.ndarray | pd.DataFrame
    truth: np.ndarray  # [parent, child], of the first variables of `Fit.names`; 0 for no edge
    order: str | None = None
    design: dw.Design | None = None


def _ordered(design, *sizes):
    return lambda seed: Case(*design(*sizes, seed))


def _learned(p, n, degree):
    return lambda seed: Case(*draw(p, n, seed, degree), "learn")


def _study(simulate, *sizes):
    def case(seed):
        table, design, weights = simulate(*sizes, seed)
        return Case(table, weights, "learn", design)

    return case


def _declared(name, p, n):
    def case(seed):
        study, rows_for = declared.STUDIES[name]
        x, weights = distortions.clean(p, rows_for(n), seed)
        table, design = study(x, np.random.default_rng(seed))
        return Case(table, weights, None, design)

    return case


def _breakdowns(seed):
    x, columns = two_breakdowns(4, 0.1, 150, 40, seed)
    truth = np.zeros((x.shape[1],) * 2)
    truth[np.ix_(columns, columns)] = np.triu(np.ones((len(columns),) * 2), 1)
    truth[np.ix_(columns[:4], columns[:4])] = 0  # the parts of one breakdown are independent
    return Case(x, truth)


ORDERS = (20, 50, 4), (50, 200, 4), (100, 200, 4), (300, 100, 3), (50, 1000, 4), (50, 1000, 8)
OTHERS = {
    "Accuracy": {name: _ordered(design) for name, design in DESIGNS.items()}
    | {"four edges (p=5, n=25)": _ordered(four_edges), "two breakdowns (p=40, n=150)": _breakdowns},
    "The paper's": {f"p={p}, n=100": _ordered(simulated(p)) for p in (50, 100, 200, 500, 2000)}
    | {
        f"contaminated (p=500, n={n})": _ordered(simulated(500, n, contamination=0.01))
        for n in (30, 50, 100)
    },
    "Learned order": {
        f"degree {degree} (p={p}, n={n})": _learned(p, n, degree) for p, n, degree in ORDERS
    },
    "Declared": {f"{name} (p=100, n=200)": _declared(name, 100, 200) for name in declared.STUDIES},
    "Series": {f"p={p}, n={n}": _study(simulations.series, p, n) for p, n in series.SIZES},
    "Knockouts": {
        "p={}, n={} + {} × {}".format(*sizes): _study(simulations.knockouts, *sizes)
        for sizes in interventions.KNOCKOUTS
    },
}


def _prepared(case):
    """As in a fit under "auto", with no search."""
    table = as_table(case.table, "fit", design_columns(case.design))
    given, wishes = (
        Excerpt.of(table, np.arange(table.shape[1])),
        wishes_of(EVERYTHING, table.header),
    )
    if case.design is None:
        return adjust_table(given, wishes, Centring("unknown", True), False, 0)
    options = dict(standardize=True, drop_missing=False, seed=0)
    return prepare_study(given, *resolve_design(case.design, table), wishes, **options).prepared


def is_repaired(case):
    prepared = _prepared(case)
    made = prepared.repairs
    return bool(made.transforms or len(made.wild_rows) or prepared.completion is not None)


def mcc(case, adjust):
    """Of the pairs that are joined, since a learned order leaves some directions open."""
    size = len(case.truth)
    found = dw.fit(case.table, case.order, design=case.design, adjust=adjust).adjacency
    pairs = (np.triu(graph | graph.T) for graph in (found[:size, :size], case.truth != 0))
    return dw.compare_graphs(*pairs).mcc


def compared(case):
    """Without a repair, "auto" gives exactly the plain fit, so neither needs to be run."""
    if not is_repaired(case):
        return {}
    return {"plain": mcc(case, None), "auto": mcc(case, "auto")}


def gains(name, case_of, count):
    """The MCC that "auto" gains on each seed, and the number of tables that it repairs."""
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        LEDGER.run(lambda seed=seed: compared(case_of(seed)), table=name, seed=seed)
    rows = LEDGER.select(table=name)
    repaired = sum("auto" in row for row in rows)
    return np.array([row.get("auto", 0) - row.get("plain", 0) for row in rows]), repaired


def not_normal():
    rows = []
    for name, table in distortions.NOT_NORMAL.items():
        rows.append([name])
        for size, (p, n, count) in SIZES.items():
            found, repaired = gains(f"{name} ({size})", _ordered(table, p, n), count)
            rows[-1].append(f"{mean_and_error(found)} ({repaired})" if repaired else "0")
    publish("real-tables.md", "not-normal", markdown(["Table", *SIZES], rows))


def others():
    rows = []
    for group, cases in OTHERS.items():
        found = {name: gains(f"{group}: {name}", case, OTHER_SEEDS) for name, case in cases.items()}
        changed = [
            f"{name}: {mean_and_error(gained)} ({repaired})"
            for name, (gained, repaired) in found.items()
            if repaired
        ]
        rows.append([group, len(cases), len(cases) - len(changed), "; ".join(changed)])
    header = ["Benchmark", "Kinds of table", "Never repaired", "Gain on the others"]
    publish("real-tables.md", "others", markdown(header, rows))


def worst():
    """The largest losses, of a kind of table and of a single one."""
    losses = pd.DataFrame(LEDGER.rows).fillna(0).eval("loss = plain - auto")
    of_kinds = losses.groupby("table").loss.mean()
    verdict = (
        f"Of these {len(of_kinds)} kinds of table, the largest mean loss is {of_kinds.max():.3f}, "
        f"on {of_kinds.idxmax()}. The loss exceeds {NOTABLE_LOSS} on "
        f"{np.sum(losses.loss > NOTABLE_LOSS)} of the {len(losses)} single tables, and is at most "
        f"{losses.loss.max():.3f}."
    )
    publish("real-tables.md", "worst", verdict)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    not_normal()
    others()
    worst()
