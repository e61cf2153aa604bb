"""Fits on two devices, in one process and in two."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import dagw_jax as dw

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The chains have not mixed")]

ONE_PROCESS = """
import json, multiprocessing, sys, jax, dagw_jax as dw
from dagw_jax import fit
from dagw_jax.runtime import batching

x, seen = dw.simulate(40, 30, parents=2).data, {}

def names():
    return fit(x[:, :3]).names

def in_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(names).get(120)
        except RuntimeError as error:
            return str(error)

seen["early fork"] = in_fork()

used, compiled = set(), batching._compiled
def spying(*key):
    def run(*arguments):
        result = compiled(*key)(*arguments)
        used.update(device.id for leaf in jax.tree.leaves(result) for device in leaf.devices())
        return result
    return run
batching._compiled = spying

with jax.default_device(jax.devices()[1]):  # the last node's sets take several threads
    fit(x[:, :12], method="exact", prior=dw.Prior()).save(sys.argv[1] + "/default device")
seen["default device"] = sorted(used)
used.clear()
with jax.set_mesh(jax.make_mesh((2,), ("batch",))):
    fit(x, effort=0.02, max_parents=15).save(sys.argv[1] + "/mesh")
seen["mesh"] = sorted(used)
seen["late fork"] = in_fork()
print(json.dumps(seen))
"""

ONE_OF_TWO = """
import sys, jax
path, port, rank = sys.argv[1:]
address = "127.0.0.1:" + port
jax.distributed.initialize(address, 2, int(rank), coordinator_bind_address=address,
                           cluster_detection_method="deactivate")
import dagw_jax as dw
assert jax.device_count() == 2
dw.fit(dw.simulate(40, 30, parents=2).data, effort=0.02, max_parents=15).save(path)
"""

X = dw.simulate(40, 30, parents=2).data


def with_devices(count):
    return os.environ | {"JAX_NUM_CPU_DEVICES": str(count), "JAX_PLATFORMS": "cpu"}


def assert_same(path, expected):
    fit = dw.load(path)
    np.testing.assert_array_equal(fit.best_adjacency, expected.best_adjacency)
    np.testing.assert_allclose(fit.edge_probabilities, expected.edge_probabilities, atol=1e-12)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_two_devices_follow_the_callers_settings_and_give_the_result_of_one(tmp_path):
    command = [sys.executable, "-W", "ignore", "-c", ONE_PROCESS, tmp_path]
    seen = json.loads(subprocess.check_output(command, env=with_devices(2), timeout=300))
    assert seen["default device"] == [1] and seen["mesh"] == [0, 1]
    assert seen["early fork"] == ["x0", "x1", "x2"] and "get_context('spawn')" in seen["late fork"]
    assert_same(tmp_path / "mesh", dw.fit(X, effort=0.02, max_parents=15))
    assert_same(tmp_path / "default device", dw.fit(X[:, :12], prior=dw.Prior()))


def test_two_processes_give_the_result_of_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    command = [sys.executable, "-c", ONE_OF_TWO]
    workers = [
        subprocess.Popen([*command, tmp_path / rank, port, rank], env=with_devices(1))
        for rank in "01"
    ]
    try:
        assert [worker.wait(240) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    expected = dw.fit(X, effort=0.02, max_parents=15)
    for rank in "01":
        assert_same(tmp_path / rank, expected)
