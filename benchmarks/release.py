"""Fits in a new process, with this clone's source or with a release from its history."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import ROOT, timed

RELEASE = "f16cdd5"
PROGRAM = """
import json, sys, time
started = time.perf_counter()
import numpy as np, dagw_jax as dw

source, tables, options, warm = json.loads(sys.argv[1])
assert dw.__file__.startswith(source)
if warm:
    dw.fit(np.load(tables[0]), **options | {"effort": 0.05})
for table in tables:
    x, calls, begun = np.load(table), [], time.perf_counter()
    fit = dw.fit(x, progress=lambda *_: calls.append(time.perf_counter()), **options)
    edges = [(int(edge.parent[1:]), int(edge.child[1:]), edge.probability) for edge in fit.edges]
    seconds = time.perf_counter() - begun
    print(json.dumps([edges, seconds, calls[0] - started, float(np.diff(calls).max())]))
sys.path.append(sys.argv[2])
from benchmarks.common import peak_gigabytes
print(peak_gigabytes())
"""


class Fitted(NamedTuple):
    edges: dict  # (parent, child): probability
    seconds: float  # of fit and its list of edges
    first_progress: float  # seconds from the start of the process
    longest_silence: float  # between two calls of progress
    process_seconds: float
    peak_gigabytes: float


@contextlib.contextmanager
def released_source():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "dagw_jax"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        yield folder


def fit_in_new_process(source, tables, warm=False, **options):
    """One process fits each table in turn; if `warm`, after a short fit that is not timed."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{index}.npy")) for index in range(len(tables))]
        for path, table in zip(paths, tables):
            np.save(path, table)
        request = json.dumps([str(source), paths, options, warm])
        command = [sys.executable, "-W", "ignore", "-c", PROGRAM, request, str(ROOT)]
        settings = os.environ | {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": ""}
        output, seconds = timed(lambda: subprocess.check_output(command, env=settings, cwd=folder))
    *fits, peak = map(json.loads, output.splitlines())
    return [
        Fitted({(a, b): chance for a, b, chance in edges}, *times, seconds, peak)
        for edges, *times in fits
    ]
