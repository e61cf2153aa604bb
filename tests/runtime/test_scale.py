"""Checkpoints, compilation, float32 and lowering for a GPU."""

import re

import jax
import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.runtime import batching
from dagw_jax.scoring.toggles import toggle_matrix
from dagw_jax.search import scales, target

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")
X = dw.simulate(40, 30, parents=2).data


def test_resuming_gives_the_uninterrupted_result_without_redoing_work(tmp_path, monkeypatch):
    def interrupt(stage, done, total):
        if stage == "sampling" and done == 1:
            raise KeyboardInterrupt

    runs, run = [], target.Target._walk_with_room
    monkeypatch.setattr(target.Target, "_walk_with_room", lambda *a: runs.append(1) or run(*a))
    expected, whole = dw.fit(X, effort=0.1), len(runs)
    with pytest.raises(KeyboardInterrupt):
        dw.fit(X, effort=0.1, checkpoint=tmp_path, progress=interrupt)
    (tmp_path / "call-000001.npz").write_bytes(b"cut short")
    resumed = dw.fit(X, effort=0.1, checkpoint=tmp_path)
    assert resumed.edges == expected.edges and len(runs) == 2 * whole + 1
    with pytest.raises(ValueError, match="other data"):
        dw.fit(X[1:], effort=0.1, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other settings"):
        dw.fit(X, effort=0.1, seed=1, checkpoint=tmp_path)


def test_a_second_fit_of_the_same_shape_traces_nothing():
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    dw.fit(X, effort=0.1, max_parents=15)
    jax.jit(lambda x: x + 1)(0)
    assert any("jaxpr_trace" in name for name in events)
    events.clear()
    dw.fit(X[::-1, ::-1], effort=0.1, max_parents=15, seed=3)
    assert not [name for name in events if "compile" in name]


def test_float32_agrees_where_it_can_and_gives_way_where_it_cannot():
    options = dict(method="map", prior=dw.Prior(1e-6, edge_probability=0.1), effort=0.1)
    single = dw.fit(X, dtype="float32", **options)
    assert not single.warnings and single.edges == dw.fit(X, **options).edges
    hard = np.c_[X[:, :-1], X[:, 3] + 1e-4 * X[:, -1]]
    with pytest.warns(UserWarning, match="float32 could be off.*again in float64"):
        assert dw.fit(hard, dtype="float32", **options).edges == dw.fit(hard, **options).edges


def assert_exports_for_cuda(kernel, arguments):
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(kernel(*tree.unflatten(leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("HIGHEST, HIGHEST" in product for product in products)
    assert not re.search(r"custom_call @\w*callback", text)


@pytest.mark.parametrize("budget", [0, 2**24], ids=["subtracted rows", "layers"])
def test_the_walk_with_interventions_exports_for_cuda(budget, monkeypatch):
    def stop(kernel, *arguments):
        raise InterruptedError((kernel, arguments))

    monkeypatch.setattr(scales, "_BYTES_PER_OMITTED_ROW", budget)
    monkeypatch.setattr(batching, "launch", stop)
    with pytest.raises(InterruptedError) as stopped:
        dw.fit(X, design=dw.Design(intervention=np.eye(*X.shape, dtype=bool)), dtype="float32")
    kernel, (shared, batch) = stopped.value.args[0]
    assert (batch.own.layer is None) == (budget == 0)
    assert_exports_for_cuda(kernel, (shared, batch))


def test_hot_kernels_export_for_cuda_with_pinned_precision_and_no_callback(monkeypatch):
    calls, launch = {}, batching.launch

    def spy(kernel, *arguments):
        calls[kernel] = arguments
        return launch(kernel, *arguments)

    monkeypatch.setattr(batching, "launch", spy)
    dw.fit(X, method="map", prior=dw.Prior(), effort=0.1)
    dw.fit(X, method=dw.Shotgun(steps=1))
    assert len(calls) == 3
    law = dw.Prior(b=6).law(dw.simulate(40, parents=2).dag)
    calls[toggle_matrix] = X, 30, law.dag, dw.Prior(), None
    calls[
        lambda x: (x.mean_covariance(), x.mean_precision(), x.sample(jax.random.key(0), 2).weights)
    ] = (law,)
    for kernel, arguments in calls.items():
        assert_exports_for_cuda(kernel, arguments)
