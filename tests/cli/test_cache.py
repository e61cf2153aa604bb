"""The command line's own cache of compiled kernels."""

import os
import stat
import subprocess
import sys

import jax
import numpy as np
import pytest

from dagw_jax.runtime import kernel_cache

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it has other permissions")


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """What would have been set for the whole process."""
    changed = {}
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(jax.config, "update", changed.__setitem__)
    monkeypatch.setattr(type(jax.config), "jax_compilation_cache_dir", None)
    return changed


def test_the_folder_is_private_and_bounded(tmp_path, settings):
    (tmp_path / "dagw").mkdir(0o755)
    folder = kernel_cache.keep_kernels_for_user()
    assert settings["jax_compilation_cache_dir"] == str(folder)
    assert 0 < settings["jax_compilation_cache_max_size"] < 2**30
    assert {stat.S_IMODE(path.stat().st_mode) for path in (folder, tmp_path / "dagw")} == {0o700}


@pytest.mark.parametrize("trouble", ["open to others", "another's", "a file"])
def test_a_folder_that_is_not_safe_is_not_used(tmp_path, settings, monkeypatch, trouble):
    own = tmp_path / "dagw"
    own.touch() if trouble == "a file" else own.mkdir(0o700)
    if trouble == "open to others":
        own.chmod(0o777)
    if trouble == "another's":
        monkeypatch.setattr(os, "getuid", lambda: own.stat().st_uid + 1)
    assert kernel_cache.keep_kernels_for_user() is None and not settings


@pytest.mark.slow
def test_kernels_are_kept_and_a_damaged_one_is_replaced_in_silence(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).standard_normal((20, 3)))
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}

    def kernels_after_a_fit():
        words = ["fit", "x.npy", "--out", "out", "--overwrite", "--method", "exact"]
        command = [sys.executable, "-m", "dagw_jax", *words]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (run.returncode, run.stderr) == (0, "")
        return sorted(tmp_path.glob("dagw/*/*-cache"))

    kernels = kernels_after_a_fit()
    assert len(kernels) == 2  # the scores, and the probe of the compiler's options
    for kernel in kernels:
        kernel.write_bytes(kernel.read_bytes()[:100])
    assert kernels_after_a_fit() == kernels
    assert all(kernel.stat().st_size > 100 for kernel in kernels)
