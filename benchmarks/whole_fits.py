"""The cases of the speed benchmark that are a default fit from start to finish."""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import dagw_jax as dw
from benchmarks.common import DATA, ROOT, abess_graph, markdown, mean_and_error, timed
from benchmarks.release import fit_in_new_process

SEEDS = (101, 102, 103)  # no setting was chosen on these
LOW_EFFORT = 0.25
SURE = 0.95
COMMAND = """
from benchmarks.common import peak_gigabytes
from dagw_jax.cli.main import main
assert main() == 0
print(peak_gigabytes())
"""


def mcc(edges, truth):
    """Of adjacencies. From counts, since a matrix of 20,000 variables would take gigabytes."""
    size = len(truth.parents)
    hits = sum(min(edge) in truth.parents[max(edge)] for edge in edges)
    true, pairs = int(np.sum(truth.parents < size)), size * (size - 1) / 2
    margins = len(edges) * true * (pairs - true) * (pairs - len(edges))
    return (hits * pairs - len(edges) * true) / margins**0.5


def measured(truths, warm=False, **options):
    """Warm fits share a process, and cold ones have one each."""
    tables = [truth.data for truth in truths]
    groups = [tables] if warm else [[table] for table in tables]
    fits = [fit for group in groups for fit in fit_in_new_process(ROOT, group, warm, **options)]
    return {
        "mcc": [mcc(fit.edges, truth) for fit, truth in zip(fits, truths)],
        "seconds": [fit.seconds if warm else fit.process_seconds for fit in fits],
        "peak": max(fit.peak_gigabytes for fit in fits),
        "first_progress": fits[0].first_progress,
        "longest_silence": fits[0].longest_silence,
    }


def beside_abess():
    """They take turns. abess runs on two threads, which is faster than on one."""
    ours, peer = {"mcc": [], "seconds": []}, {"mcc": [], "seconds": []}
    for seed in SEEDS:
        truth = dw.simulate(2000, seed=seed)
        result = measured([truth])
        graph, seconds = timed(lambda truth=truth: abess_graph(truth.data))
        ours["mcc"] += result["mcc"]
        ours["seconds"] += result["seconds"]
        peer["mcc"].append(mcc(np.argwhere(graph), truth))
        peer["seconds"].append(seconds)
    return {"ours": ours, "peer": peer}


def agreement(first, second):
    sure = [{edge for edge, chance in one.items() if chance >= SURE} for one in (first, second)]
    lost = len(sure[0] - second.keys()) + len(sure[1] - first.keys())
    return {
        "jaccard": len(first.keys() & second.keys()) / len(first.keys() | second.keys()),
        "lost": lost / sum(map(len, sure)),
    }


def riboflavin():
    x = dw.read_table(DATA / "riboflavin.csv", drop=["y"]).values
    fits = [fit for seed in SEEDS[:2] for fit in fit_in_new_process(ROOT, [x], seed=seed)]
    seconds = [fit.process_seconds for fit in fits]
    return agreement(*(fit.edges for fit in fits)) | {"seconds": seconds}


def python(*arguments, cache=os.devnull):
    """The output of a new process, and its seconds."""
    command = [sys.executable, *map(str, arguments)]
    settings = os.environ | {"XDG_CACHE_HOME": str(cache), "JAX_COMPILATION_CACHE_DIR": ""}
    run = dict(capture_output=True, check=True, env=settings)
    return timed(lambda: subprocess.run(command, **run).stdout)


def in_browser(path, name):
    """Seconds to open a report, to walk to a variable, and to move the slider to its lower end."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        steps = {
            "open": lambda: (page.goto(path.as_uri()), page.wait_for_selector("#edges td")),
            "slide": lambda: page.press("#slider", "Home"),
            "search": lambda: (page.fill("#search", name), page.press("#search", "Enter")),
        }
        return {step: timed(action)[1] for step, action in steps.items()}


def wide_command():
    """`dagw fit` on 20,000 variables, with its outputs, and the report in a browser."""
    (truth,) = simulations(1, 20_000, parents=2)
    with tempfile.TemporaryDirectory() as folder:
        table, page = Path(folder, "table.npy"), Path(folder, "report.html")
        np.save(table, truth.data)
        output, seconds = python("-c", COMMAND, "fit", table, "--no-cache", "--out", folder)
        with Path(folder, "edges.csv").open() as stream:
            rows = list(csv.DictReader(stream))
        edges = [(int(row["parent"][1:]), int(row["child"][1:])) for row in rows]
        return in_browser(page, "x12345") | {
            "mcc": [mcc(edges, truth)],
            "seconds": [seconds],
            "peak": float(output.split()[-1]),
            "again": python("-m", "dagw_jax", "report", folder, "--overwrite")[1],
            "findings": [finding.kind for finding in dw.load(Path(folder, "model.npz")).checks],
            "megabytes": page.stat().st_size / 1e6,
        }


def sachs():
    """Each first run has an empty cache folder, which the run after it finds as that left it."""
    with tempfile.TemporaryDirectory() as folder:
        table = DATA / "sachs.csv"
        if not table.exists():  # a table of the same shape
            python("-m", "dagw_jax", "simulate", "-p", 11, "-n", 7466, "--out", folder)
            table = f"{folder}/data.csv"
        fit = "-m", "dagw_jax", "fit", table, "--out", folder, "--overwrite"
        commands = ("-c", "import jax, equinox, optax"), fit, fit
        runs = [
            [python(*command, cache=Path(folder, str(turn)))[1] for command in commands]
            for turn in range(5)
        ]
    return dict(zip(["imports", "first", "later"], np.median(runs, axis=0)))


def simulations(seeds, *arguments, **design):
    return [dw.simulate(*arguments, **design, seed=seed) for seed in SEEDS[:seeds]]


CASES = {
    "sachs": sachs,
    "default": beside_abess,
    "low-effort": lambda: measured(simulations(3, 2000), warm=True, effort=LOW_EFFORT),
    "long": lambda: measured(simulations(1, 1000, 5000), warm=True),
    "wide": wide_command,
    "wide-and-long": lambda: measured(simulations(1, 20_000, 3000, parents=2)),
}
if DATA.exists():
    CASES["riboflavin"] = riboflavin


def _row(case, result, remark=""):
    mcc = mean_and_error(result["mcc"]) if "mcc" in result else ""
    return [case, mcc, f"{np.mean(result['seconds']):.1f}", remark]


def report(results):
    default, wide, largest, small = (
        results[case] for case in ("default", "wide", "wide-and-long", "sachs")
    )
    ratio = np.mean(default["ours"]["seconds"]) / np.mean(default["peer"]["seconds"])
    rows = [
        _row("p=2000, new process", default["ours"], f"{ratio:.2f} of abess's time"),
        _row("The same tables, abess", default["peer"]),
        _row(f"p=2000, warm, `effort={LOW_EFFORT}`", results["low-effort"]),
        _row("p=1000, n=5000, warm", results["long"]),
        _row(
            "p=20,000, two parents a node: `dagw fit` with its outputs",
            wide,
            f"{wide['peak']:.1f} GB. Findings on this clean table: {', '.join(wide['findings']) or 'none'}",
        ),
        _row(
            "`dagw report` on that model",
            {"seconds": wide["again"]},
            f"The page has {wide['megabytes']:.1f} MB. Chromium opens it in {wide['open']:.1f} s, moves "
            f"the slider to its end in {wide['slide']:.1f} s, and finds a variable in {wide['search']:.1f} s",
        ),
        _row(
            "p=20,000, n=3000, new process",
            largest,
            f"{largest['peak']:.1f} GB; progress after {largest['first_progress']:.1f} s, and at least "
            f"every {largest['longest_silence']:.0f} s",
        ),
        _row(
            "Sachs: `dagw fit` with its outputs",
            {"seconds": small["first"]},
            f"{small['first'] / small['imports']:.2f} times the import of jax, equinox and optax; "
            f"{small['later'] / small['imports']:.2f} on later runs",
        ),
    ]
    if genes := results.get("riboflavin"):
        remark = (
            f"Two seeds' edges have a Jaccard index of {genes['jaccard']:.2f}. Of those at {SURE} or "
            f"more in one, {genes['lost']:.1%} are not selected in the other"
        )
        rows.append(_row("Riboflavin, new process", genes, remark))
    return markdown(["Case", "MCC", "Seconds", ""], rows)
