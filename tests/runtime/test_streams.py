"""Each stage of a fit draws from a stream of its own."""

import ast
from pathlib import Path

import numpy as np

import dagw_jax as dw
from dagw_jax._streams import Stream, generator

PACKAGE = Path(dw.__file__).parent
MAKERS = {"default_rng", "SeedSequence", "RandomState", "PCG64"}


def unnamed_streams(source):
    """The calls that make a generator from anything but a constant."""
    if not any(maker in source for maker in MAKERS):
        return
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in MAKERS:
            arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
            if not (arguments and all(isinstance(one, ast.Constant) for one in arguments)):
                yield ast.unparse(node)


def test_only_one_module_makes_a_generator_from_a_seed():
    assert list(unnamed_streams("np.random.default_rng([seed, 5]); default_rng(0)")) == [
        "np.random.default_rng([seed, 5])"
    ]
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "_streams.py"}:
        assert not list(unnamed_streams(path.read_text("utf-8"))), path


def test_no_two_streams_of_any_seeds_start_alike():
    starts = {generator(seed, stream).random() for seed in range(10) for stream in Stream}
    assert len(starts) == 10 * len(Stream.__members__)


def test_the_main_stream_is_numpys_own_for_the_seed():
    """Saved models give the samples and forecasts that they gave when they were fitted."""
    assert generator(7).random() == np.random.default_rng(7).random()
