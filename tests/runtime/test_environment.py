"""Searches inside the caller's JAX settings and allocations."""

import os

import jax
import numpy as np
import pytest

import dagw_jax as dw
from dagw_jax.runtime import environment
from tests.runtime.quick import QUICK, X


def test_strict_promotion_and_an_outer_trace_do_not_reach_a_fit_of_constants():
    expected = dw.fit(X, **QUICK)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert dw.fit(X, **QUICK).edges == expected.edges
    scaled = jax.jit(lambda factor: factor * dw.fit(X, **QUICK).posterior.alpha)(2.0)
    np.testing.assert_allclose(scaled, 2 * expected.posterior.alpha)


@pytest.mark.parametrize(
    "call",
    [
        dw.fit,
        dw.tune,
        dw.lasso_path,
        lambda x: dw.fit(X, prior=dw.Prior(x[0, 0] ** 2)),
        lambda x: dw.fit(X, **QUICK).predict(x),
    ],
)
def test_traced_input_to_a_host_function_is_explained(call):
    with pytest.raises(ValueError, match="cannot run under jit, vmap or grad. Inside"):
        jax.jit(call)(X)


def test_threads_follow_the_smallest_allocation(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(environment, "_CPU_QUOTA", tmp_path / "cpu.max")
    for name in environment._ALLOCATIONS:
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert environment.usable_cores() == 6
    (tmp_path / "cpu.max").write_text("350000 100000\n")
    assert environment.usable_cores() == 4
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert environment.usable_cores() == 3
