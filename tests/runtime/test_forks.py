"""A forked worker either fits or says why it cannot. It never hangs."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows a past fork")

PROGRAM = """
import json, os, signal, sys
import equinox, jax, numpy as np, scipy.special

def answer(search, **options):
    try:
        return " ".join(search(np.random.default_rng(0).normal(size=(20, 3)), **options).names)
    except RuntimeError as error:
        return str(error)

def in_worker(case, starts_jax=False):
    if pid := os.fork():
        return os.waitpid(pid, 0)
    signal.alarm(60)
    if starts_jax:
        jax.devices()
    import dagw_jax as dw
    answers = [answer(dw.fit, method="exact")]
    if not starts_jax:
        answers += [answer(dw.tune), answer(dw.lasso_path)]
    print(json.dumps([case, answers]), flush=True)
    os._exit(0)

in_worker("the worker starts JAX", starts_jax=True)
jax.devices()
in_worker("the worker imports the package")
import dagw_jax.fitting.pipeline
in_worker("the parent imports the package")
del sys.modules["jax._src.xla_bridge"]._backends
in_worker("JAX's private name is gone")
"""


@pytest.fixture(scope="module")
def answers():
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM]
    output = subprocess.run(command, stdout=subprocess.PIPE, timeout=300).stdout
    return dict(map(json.loads, output.splitlines()))


def test_a_worker_that_was_forked_before_jax_started_fits(answers):
    assert answers["the worker starts JAX"] == ["x0 x1 x2"]


@pytest.mark.parametrize(
    "case",
    [
        "the worker imports the package",
        "the parent imports the package",
        "JAX's private name is gone",
    ],
)
def test_a_worker_that_inherits_jax_is_told_to_spawn(answers, case):
    assert ["get_context('spawn')" in answer for answer in answers[case]] == [True] * 3
