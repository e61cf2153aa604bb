import gc
import importlib
import os
import pkgutil

import jax
import jaxlib
import pytest
from hypothesis import HealthCheck, settings

import dagw_jax

jax.config.update("jax_enable_x64", True)

# Most of the tests' time goes into compiling small programs that run once, so the compiler does
# less. The older of the two code generators in this jaxlib is faster; later ones lack the flag.
QUICK_FLAGS = ["--xla_backend_optimization_level=1"]
if jaxlib.__version__.startswith("0.10."):
    QUICK_FLAGS += [
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_cpu_parallel_codegen_split_count=1",
    ]
MARKERS = {
    "long": "runs only if -m names it, as in `make test-long`",
    "optimised": "runs a program of its own for so long that optimising it pays",
    "default_flags": "`make test-slow` runs it with the compiler's defaults, as users run it",
}
gc.set_threshold(100_000)  # tracing makes so many objects that collecting takes a tenth of the time


def set_jax_option(name, value):
    """For this process, and for those that it starts."""
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)


def share_kernels(folder):
    """What one process has compiled, the others load in a fifth of the time."""
    set_jax_option("jax_compilation_cache_dir", str(folder))
    set_jax_option("jax_persistent_cache_min_compile_time_secs", 0.1)
    # Only a bounded cache is locked, so that no process reads what another is still writing.
    set_jax_option("jax_compilation_cache_max_size", 2**27)


def pytest_addoption(parser):
    parser.addoption("--default-flags", action="store_true", help="leave the compiler as it is")


def pytest_configure(config):
    for name, meaning in MARKERS.items():
        config.addinivalue_line("markers", f"{name}: {meaning}")
    if not config.option.default_flags:
        os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_FLAGS))
        set_jax_option("jax_disable_most_optimizations", True)
    set_jax_option("jax_traceback_in_locations_limit", 0)  # which only profilers read
    if jax.config.jax_compilation_cache_dir is None:
        share_kernels(config.rootpath / ".kernel_cache")


def pytest_collection_finish():
    """Hypothesis draws on the constants of whichever modules are loaded.

    With all of them loaded, its examples do not depend on which tests ran before.
    """
    for module in pkgutil.walk_packages(dagw_jax.__path__, "dagw_jax."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    gc.freeze()


def pytest_collection_modifyitems(config, items):
    if "long" not in config.option.markexpr:
        long = [item for item in items if item.get_closest_marker("long")]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if item not in long]


@pytest.fixture(autouse=True, scope="session")
def no_user_cache(tmp_path_factory):
    """The command line must not fill the cache of whoever runs the tests, so its place is taken."""
    folder = tmp_path_factory.mktemp("cache")
    (folder / "dagw").touch()
    os.environ["XDG_CACHE_HOME"] = str(folder)


@pytest.fixture(autouse=True)
def optimise_only_what_runs_long(request):
    """The search's kernels set their own level, and need no mark."""
    if request.node.get_closest_marker("optimised") and not request.config.option.default_flags:
        jax.config.update("jax_disable_most_optimizations", False)
        request.addfinalizer(lambda: jax.config.update("jax_disable_most_optimizations", True))


@pytest.fixture
def never_enumerate(monkeypatch):
    monkeypatch.setattr("dagw_jax.search.few_sets.MOST_SETS", 0)


_untimed = dict(deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.register_profile("quick", max_examples=100, derandomize=True, **_untimed)
settings.register_profile("long", max_examples=10_000, derandomize=False, **_untimed)
settings.load_profile("quick")
