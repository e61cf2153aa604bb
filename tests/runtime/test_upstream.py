"""The package outlives the names of its libraries that they do not promise to keep."""

import tomllib
from pathlib import Path

import jax
import numpy as np
import numpyro
import pytest
from packaging.requirements import Requirement

import dagw_jax as dw
from dagw_jax.interop.numpyro import DagWishartDistribution
from dagw_jax.runtime import batching, kernel_cache

CHAIN = dw.Dag.from_edges([(0, 1), (1, 2)], 3)


@pytest.mark.parametrize("renamed", ["vector_width", "xla_"])
def test_a_kernel_runs_with_those_compiler_options_that_are_left(monkeypatch, renamed):
    jit, given = jax.jit, []

    def later_jit(function, compiler_options):
        given.append(compiler_options)
        options = {name.replace(renamed, "gone"): one for name, one in compiler_options.items()}
        return jit(function, compiler_options=options)

    monkeypatch.setattr(jax, "jit", later_jit)
    result = batching.launch(lambda shared, rows: shared * rows, 2.0, np.arange(3.0))
    assert result.tolist() == [0, 2, 4]
    assert set(given[-1]) == {name for name in given[0] if renamed not in name} != set(given[0])


def test_a_fit_needs_no_undocumented_context_of_jax(monkeypatch):
    x = dw.simulate(4, parents=1).data
    expected = dw.fit(x).edges
    monkeypatch.delattr(jax.core, "eval_context")
    assert dw.fit(x).edges == expected


def test_no_kernels_are_kept_if_the_caches_settings_are_gone(monkeypatch, tmp_path):
    update = jax.config.update
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delattr(type(jax.config), "jax_compilation_cache_dir")
    monkeypatch.setattr(jax.config, "update", lambda name, value: update(f"{name}_gone", value))
    assert kernel_cache.keep_kernels_for_user() is None


def test_the_law_is_read_from_its_shapes_if_numpyro_hides_its_plates(monkeypatch):
    monkeypatch.delattr(numpyro.primitives, "_PYRO_STACK")
    diagonal = np.array([1.0, 2.0, 3.0])
    np.testing.assert_array_equal(
        DagWishartDistribution(CHAIN, diagonal, 5.0).scale, np.diag(diagonal)
    )
    with pytest.warns(UserWarning, match="read as a diagonal. Say so with scale_axes=1"):
        DagWishartDistribution(CHAIN, jax.numpy.asarray(diagonal), 5.0)
    batch = jax.eval_shape(lambda two: DagWishartDistribution(CHAIN, two, 5.0).scale, np.ones(2))
    assert batch.shape == (2, 3, 3)


def test_no_equinox_is_allowed_that_refuses_the_manuals_switch():
    """Release 0.13.2 raises on import with EQX_ON_ERROR=off."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (equinox,) = (one for one in map(Requirement, project["dependencies"]) if one.name == "equinox")
    assert "0.13.2" not in equinox.specifier
