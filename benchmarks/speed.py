"""End-to-end times and memory, each beside its peer in the same run.

Every case runs in a process of its own, on the default device. Name cases to rerun only those.
"""

import json
import subprocess
import sys
import tempfile
import warnings

import numpy as np

from benchmarks import common
from benchmarks.common import DATA, RESULTS, Ledger, markdown, publish, timed, warm_seconds


def default_fit(**design):
    import dagw_jax as dw

    truth = dw.simulate(**design)
    edges = dw.fit(truth.data).edges
    hits = sum(int(edge.parent[1:]) in truth.parents[int(edge.child[1:])] for edge in edges)
    # The Matthews correlation from counts, since a p x p matrix would spoil the memory figure.
    true, pairs = int(np.sum(truth.parents < design["p"])), design["p"] * (design["p"] - 1) / 2
    margins = len(edges) * true * (pairs - true) * (pairs - len(edges))
    return {"mcc": (hits * pairs - len(edges) * true) / margins**0.5}


def abess(threads):
    import dagw_jax as dw

    truth = dw.simulate(2000)
    graph, seconds = timed(lambda: common.abess_graph(truth.data, threads))
    return {"warm": seconds, "mcc": dw.compare_graphs(graph, truth.adjacency).mcc}


def fixed_prior_map():
    import dagw_jax as dw

    truth, prior = dw.simulate(2000), dw.Prior(edge_probability=0.01)
    return {"warm": warm_seconds(lambda: dw.fit(truth.data, method="map", prior=prior), 3)}


def many_rows():
    import dagw_jax as dw

    x = dw.simulate(100, 1_000_000).data
    few = warm_seconds(lambda: dw.fit(x[:1000]), 1)
    _, seconds = timed(lambda: dw.fit(x))
    return {"warm": seconds, "few": few}


def lasso():
    """scikit-learn is timed on every tenth node, which spans the sizes evenly, times ten."""
    from scipy.stats import norm
    from sklearn.linear_model import lasso_path

    import dagw_jax as dw

    x = common.standardised(dw.simulate(2000).data)
    kappas = np.sort([(k / 15) ** 4 * 2000 for k in range(1, 16)] + [0.1])
    _, cold = timed(lambda: dw.lasso_path(x, kappas))
    ours, warm = timed(lambda: dw.lasso_path(x, kappas))
    theirs, excess = 0, -np.inf
    for j in range(5, 2000, 10):
        alphas = norm.isf(kappas / (4000 * j)) / 10
        (_, path, _), seconds = timed(lambda j=j, a=alphas: lasso_path(x[:, :j], x[:, j], alphas=a))
        mine = np.column_stack([matrix[:j, [j]].toarray() for matrix in ours])
        losses = [
            ((x[:, [j]] - x[:, :j] @ b) ** 2).mean(0) / 2 + alphas * abs(b).sum(0)
            for b in (mine, path)
        ]
        theirs, excess = theirs + 10 * seconds, max(excess, np.max(losses[0] - losses[1]))
    return {"cold": cold, "warm": warm, "peer": theirs, "excess": excess}


def kernel_share():
    """Nanoseconds a candidate: in the walk, and in its product and transcendentals alone."""
    import jax
    import jax.numpy as jnp

    import dagw_jax as dw
    from dagw_jax._numerics import positive_log
    from dagw_jax.sampling.walk import Schedule

    jax.config.update("jax_enable_x64", True)
    truth, rng = dw.simulate(2000), np.random.default_rng(0)
    x, nodes = common.standardised(truth.data), np.arange(1488, 2000)
    target = common.search_target(x, dw.Prior(b=6.0, edge_probability=0.01))
    walk = warm_seconds(lambda: target.walk(nodes, truth.parents[nodes], rng, Schedule(64)), 3)

    def per_element(function, *arrays):
        loop = jax.jit(
            lambda a, *rest: jax.lax.fori_loop(0, 50, lambda _, a: function(a, *rest), a)
        )
        return warm_seconds(lambda: loop(*arrays).block_until_ready()) / 50 / arrays[0].size * 1e9

    block = jnp.asarray(rng.random((256, 2000)))
    product = per_element(lambda a, z: a[:, :100] @ z, block, jnp.asarray(x) / 50)
    logs = per_element(lambda a: jnp.exp(-positive_log(a + 2) - positive_log(a + 3)), block)
    return {"walk": walk / 64 / nodes.sum() * 1e9, "products": 2 * product, "logs": logs}


CASES = {
    "abess-1": lambda: abess(1),
    "abess-2": lambda: abess(2),
    "default": lambda: default_fit(p=2000),
    "map": fixed_prior_map,
    "kernel": kernel_share,
    "lasso": lasso,
    "rows": many_rows,
    "sparse-2000": lambda: default_fit(p=2000, parents=2),
    "sparse-20000": lambda: default_fit(p=20_000, parents=2),
}


def python(*arguments):
    return timed(
        lambda: (
            subprocess.run(
                [sys.executable, *map(str, arguments)], capture_output=True, check=True
            ).stdout
        )
    )


def isolated(case):
    output, seconds = python("-m", "benchmarks.speed", "--case", case)
    return json.loads(output.splitlines()[-1]) | {"process": seconds}


def small_job():
    with tempfile.TemporaryDirectory() as folder:
        table = DATA / "sachs.csv"
        if not table.exists():  # a table of the same shape
            python("-m", "dagw_jax", "simulate", "-p", 11, "-n", 7466, "--out", folder)
            table = f"{folder}/data.csv"
        command = "-m", "dagw_jax", "fit", table, "--out", folder, "--overwrite"
        cached = *command, "--cache", f"{folder}/cache"
        python(*cached)
        runs = [
            [python(*c)[1] for c in (("-c", "import jax, equinox, optax"), command, cached)]
            for _ in range(3)
        ]
    return dict(zip(["imports", "cold", "cached"], np.median(runs, axis=0)))


def report(r):
    peer = min(r["abess-1"]["warm"], r["abess-2"]["warm"])
    default, small, path, kernel = r["default"], r["small"], r["lasso"], r["kernel"]
    base, large, rows = r["sparse-2000"], r["sparse-20000"], r["rows"]
    limit = kernel["products"] + kernel["logs"]
    lines = [
        [
            "abess at p=2000 on one thread, and on two",
            f"{r['abess-1']['warm']:.1f} s, {r['abess-2']['warm']:.1f} s; MCC {r['abess-1']['mcc']:.2f}",
            "",
        ],
        [
            "Default fit at p=2000, new process",
            f"{default['process']:.1f} s, {default['peak']:.1f} GB; MCC {default['mcc']:.2f}",
            f"{default['process'] / peer:.2f} of the faster abess time",
        ],
        [
            '"map" with a fixed prior, warm',
            f"{r['map']['warm']:.2f} s",
            f"{peer / r['map']['warm']:.1f} times faster than abess",
        ],
        [
            "Sachs, `dagw fit` from a cold start",
            f"{small['cold']:.1f} s",
            f"{small['cold'] / small['imports']:.1f} times importing jax, equinox and optax",
        ],
        [
            "The same with `--cache`",
            f"{small['cached']:.1f} s",
            f"{small['cached'] / small['imports']:.1f} times those imports",
        ],
        [
            "p=20,000, two parents a node, new process",
            f"{large['process']:.0f} s, {large['peak']:.1f} GB; MCC {large['mcc']:.2f}",
            f"{large['process'] / base['process']:.0f} times p=2000 on that design",
        ],
        [
            "n=1,000,000, p=100, warm",
            f"{rows['warm']:.1f} s",
            f"{rows['warm'] / rows['few']:.1f} times n=1000",
        ],
        [
            "Lasso path at p=2000, cold and warm",
            f"{path['cold']:.1f} s, {path['warm']:.1f} s; objective at most {path['excess']:.0e} above scikit-learn's",
            f"{path['peer'] / path['cold']:.0f} and {path['peer'] / path['warm']:.0f} times faster than its `lasso_path` (estimated)",
        ],
        [
            "The walk, for each candidate and step",
            f"{kernel['walk']:.1f} ns; the products alone {kernel['products']:.1f} ns, the logarithms {kernel['logs']:.1f} ns",
            f"{limit / kernel['walk']:.0%} of that limit",
        ],
    ]
    return markdown(["Case", "Measured", "Ratio"], lines) + f"\n\n{common.environment()}."


def main(arguments):
    warnings.simplefilter("ignore")
    if arguments[:1] == ["--case"]:
        return print(json.dumps(CASES[arguments[1]]() | {"peak": common.peak_gigabytes()}))
    ledger = Ledger(RESULTS / "speed.jsonl")
    ledger.forget(lambda row: not arguments or row["case"] in arguments)
    ledger.run(small_job, case="small")
    for case in CASES:
        ledger.run(lambda case=case: isolated(case), case=case)
    publish("speed.md", "speed", report({row["case"]: row for row in ledger.rows}))


if __name__ == "__main__":
    main(sys.argv[1:])
