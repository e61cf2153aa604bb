"""How rows are divided among devices."""

import json
import os
import subprocess
import sys
import types
from pathlib import Path

import jax
import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.runtime import batching
from dagw_jax.search import target

PROGRAM = """
import json, dagw_jax as dw
from benchmarks.traffic import counting

with counting() as traffic:
    x = dw.simulate(2000, 10, parents=1).data
    dw.fit(x, method="map", prior=dw.Prior(edge_probability=1e-4), max_parents=2, effort=0.1)
print(json.dumps(traffic.rows_by_device))
"""


@pytest.mark.slow
def test_each_of_16_devices_gets_its_share_of_2000_nodes():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "16", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[2]
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=settings, cwd=root)
    rows = list(json.loads(output).values())
    assert len(rows) == 16 and sum(rows) >= 2000
    assert min(rows) > 0.9 * sum(rows) / 16


@pytest.mark.parametrize(
    ("count", "gigabytes", "expected"), [(1, 80, 2048), (16, 80, 128), (1, 1, 128)]
)
def test_an_accelerators_batch_is_its_share_of_the_rows_if_that_fits(
    monkeypatch, count, gigabytes, expected
):
    device = types.SimpleNamespace(
        process_index=jax.process_index(), memory_stats=lambda: {"bytes_limit": gigabytes * 2**30}
    )
    monkeypatch.setattr(batching, "devices", lambda: (device,) * count)
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    assert batching.rows_per_device(2000, bytes_per_row=10**6, most=2048) == expected


@pytest.mark.slow
def test_an_accelerators_tiles_reach_the_optimum_of_an_enumeration(monkeypatch):
    x = dw.simulate(270, 200, parents=1).data
    options = dict(prior=dw.Prior(edge_probability=0.01), max_parents=1, effort=0.1)
    expected = dw.fit(x, **options).best_adjacency
    tiles, launch = set(), batching.launch

    def spy(kernel, shared, rows):
        tiles.add(rows.optional_bits.shape[1])
        return launch(kernel, shared, rows)

    monkeypatch.setattr(batching, "launch", spy)
    monkeypatch.setattr(target, "on_cpu", lambda: False)
    np.testing.assert_array_equal(dw.fit(x, method="map", **options).adjacency, expected)
    assert tiles == {1} and expected.sum() > 100
