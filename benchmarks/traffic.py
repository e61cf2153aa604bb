"""Launches, bytes and rows that pass between the host and the devices in a default fit.

They are counted on simulated CPU devices, and nothing is timed.
"""

import collections
import contextlib
import dataclasses
import json
import os
import subprocess
import sys
import threading
import warnings
from unittest import mock

import jax
import numpy as np

import dagw_jax as dw
from benchmarks.common import markdown, publish
from dagw_jax.runtime import batching
from dagw_jax.search import scales, target


@dataclasses.dataclass
class Traffic:
    launches: int = 0
    sent: int = 0
    fetched: int = 0
    rows_by_device: dict = dataclasses.field(default_factory=dict)  # without the padding


def host_bytes(tree):
    leaves = jax.tree.leaves(tree)
    return sum(np.asarray(leaf).nbytes for leaf in leaves if not isinstance(leaf, jax.Array))


def real_rows(batch):
    """By device, from the shards themselves. Every chain has a seed of its own."""
    seeds = batching.place(batch.seeds, jax.sharding.PartitionSpec("rows"))
    seen, rows = set(), {}
    for shard in seeds.addressable_shards:
        new = set(map(tuple, np.asarray(shard.data).tolist())) - seen
        rows[shard.device.id] = len(new)
        seen |= new
    return rows


@contextlib.contextmanager
def counting():
    """Count what the walks move. An array that is copied to several devices counts once."""
    traffic, rows, lock = Traffic(), collections.Counter(), threading.Lock()
    launch, place, device_get = batching.launch, batching.place, jax.device_get

    def counted_launch(kernel, shared, batch):
        with lock:
            traffic.launches += 1
            traffic.sent += host_bytes((shared, batch))
            rows.update(real_rows(batch))
        return launch(kernel, shared, batch)

    def counted_place(tree):
        with lock:
            traffic.sent += host_bytes(tree)
        return place(tree)

    def counted_get(tree):
        result = device_get(tree)
        with lock:
            traffic.fetched += host_bytes(result)
        return result

    with (
        mock.patch.object(batching, "launch", counted_launch),
        mock.patch.object(target, "place", counted_place),
        mock.patch.object(scales, "place", counted_place),
        mock.patch.object(jax, "device_get", counted_get),
    ):
        yield traffic
    traffic.rows_by_device = dict(rows)


def default_fit(backend):
    """With "accelerator", the CPU is given an accelerator's batches and tiles."""
    warnings.simplefilter("ignore")
    with (
        mock.patch.object(target, "on_cpu", lambda: backend == "CPU"),
        mock.patch.object(batching, "on_cpu", lambda: backend == "CPU"),
        mock.patch.object(batching, "_ASSUMED_MEMORY", 80 * 2**30),
        counting() as traffic,
    ):
        dw.fit(dw.simulate(2000).data)
    return traffic


def table_row(backend, devices):
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "benchmarks.traffic", backend]
    traffic = Traffic(**json.loads(subprocess.check_output(command, env=settings)))
    rows = list(traffic.rows_by_device.values())
    sent, fetched = (f"{count / 1e6:.0f}" for count in (traffic.sent, traffic.fetched))
    return [backend, devices, traffic.launches, sent, fetched, f"{min(rows) / np.mean(rows):.2f}"]


def main(arguments):
    if arguments:
        return print(json.dumps(dataclasses.asdict(default_fit(*arguments))))
    header = ["Batches as for", "Devices", "Launches", "MB sent", "MB fetched", "Least share"]
    rows = [table_row(backend, count) for backend in ("CPU", "accelerator") for count in (1, 16)]
    publish("speed.md", "traffic", markdown(header, rows))


if __name__ == "__main__":
    main(sys.argv[1:])
