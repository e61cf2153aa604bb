"""The default fit's time beside the first release's, which kept one order."""

import dagw_jax as dw
from benchmarks.common import ROOT, environment, markdown
from benchmarks.orders.common import LEDGER, draw, seeds, show
from benchmarks.release import RELEASE, fit_in_new_process, released_source

# p, n, mean degree and tables. In one process the first table is cold, and the second warm.
DESIGNS = [(20, 50, 4, 2), (50, 200, 4, 2), (100, 200, 4, 2), (300, 100, 3, 2), (1000, 100, 3, 1)]


def measured(p, n, degree, count):
    tables, truths = zip(*(draw(p, n, seed, degree) for seed in seeds(count)))
    found = {}
    with released_source() as release:
        for name, source in {"own": ROOT, "release": release}.items():
            fits = fit_in_new_process(source, tables, order="learn")
            found[name] = [fit.seconds for fit in fits]
            selected = dw.graphs.cpdag(dw.Dag.from_edges(list(fits[0].edges), p))
            expected = dw.graphs.cpdag(dw.Dag.from_adjacency(truths[0]))
            found[f"{name} distance"] = dw.compare_graphs(selected, expected).shd
    return found


def main():
    rows = []
    for design in DESIGNS:
        p, n, *_ = design
        LEDGER.run(lambda design=design: measured(*design), part="cost", p=p)
        (found,) = LEDGER.select(part="cost", p=p)
        times = [f"{own:.1f} ({own / old:.1f})" for own, old in zip(found["own"], found["release"])]
        distances = f"{found['own distance']} ({found['release distance']})"
        rows.append([p, n, *[*times, ""][:2], distances])
    header = [f"Seconds with compilation (times those of {RELEASE})", "Warm"]
    table = markdown(["p", "n", *header, f"CPDAG distance ({RELEASE})"], rows)
    show("cost", f"{table}\n\n{environment()}.")
