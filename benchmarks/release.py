"""The accuracy and the time of whole fits, beside those of a release in the same run.

The release is taken from this clone's history. Both versions fit the same tables, each in a new
process, and take turns at going first.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import dagw_jax as dw
from benchmarks.common import ROOT, environment, markdown, mean_and_error, publish, timed

RELEASE = "f16cdd5"
FIRST_SEED = 100
CASES = {  # the design, the arguments of fit, and the number of seeds
    "Default, p=30": (dict(p=30, parents=2), {}, 8),
    "Default, p=300": (dict(p=300, parents=2), {}, 6),
    "Default, p=2000": (dict(p=2000), {}, 6),
    '"map", p=500': (dict(p=500), dict(method="map"), 4),
    "Learned order, p=50, n=200": (
        dict(p=50, n=200, parents=2, signed=True),
        dict(order="learn", method="map"),
        6,
    ),
}
PROGRAM = """
import numpy as np, dagw_jax as dw
assert dw.__file__.startswith({source!r})
fit = dw.fit(np.load("data.npy"), **{options!r})
np.save("graph.npy", fit.adjacency)
"""


def fit_in_new_process(source, folder, options):
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM.format(source=source, options=options)]
    settings = os.environ | {"PYTHONPATH": source}
    _, seconds = timed(lambda: subprocess.run(command, env=settings, cwd=folder, check=True))
    return np.load(folder / "graph.npy"), seconds


def skeleton(graph):
    return np.triu(graph | graph.T)


def compare(name, sources, folder):
    design, options, seeds = CASES[name]
    mcc, seconds = np.zeros((2, 2, seeds))
    for index in range(seeds):
        truth = dw.simulate(**design, seed=FIRST_SEED + index)
        np.save(folder / "data.npy", truth.data)
        for version in (0, 1) if index % 2 else (1, 0):
            graph, seconds[version, index] = fit_in_new_process(sources[version], folder, options)
            mcc[version, index] = dw.compare_graphs(skeleton(graph), truth.adjacency).mcc
    now, then = mcc
    ratios = seconds[0] / seconds[1]
    cells = f"{now.mean():.3f}", mean_and_error(now - then), f"{seconds[0].mean():.1f}"
    return [name, seeds, *cells, mean_and_error(ratios, 2)]


def main():
    with tempfile.TemporaryDirectory() as work, tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "dagw_jax"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", release], input=archive, check=True)
        rows = [compare(name, [str(ROOT), release], Path(work)) for name in CASES]
    header = ["Case", "Seeds", "MCC", "Minus the release's", "Seconds", "Over the release's"]
    note = "The MCC is of adjacencies, and ± is the standard error of the paired values."
    publish("speed.md", "release", f"{markdown(header, rows)}\n\n{note} {environment()}.")


if __name__ == "__main__":
    main()
