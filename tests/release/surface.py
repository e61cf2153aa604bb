"""The public surface of whichever dagw_jax is imported, as plain data."""

import argparse
import dataclasses
import inspect
import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import jax
import numpy as np

import dagw_jax as dw
from dagw_jax.cli import main as cli
from dagw_jax.interop import numpyro, sklearn

MODULES = {"dw": dw, "graphs": dw.graphs, "numpyro": numpyro, "sklearn": sklearn}
REQUIRED = "<required>"


def _arguments(function):
    """The name, kind and default of each argument, in order."""
    return [
        [p.name, p.kind.name, REQUIRED if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if field.name[0] != "_"]
    return list(getattr(kind, "_fields", ()))


def _own_members(kind):
    bases = [base for base in kind.__mro__ if base.__module__.startswith("dagw_jax")]
    names = {name for base in bases for name in vars(base)}
    # scikit-learn generates the set_..._request methods, by rules that vary with its version.
    return sorted(name for name in names if not re.match(r"_(?!repr_)|set_\w+_request", name))


def _examples():
    """An object of each class, and of each record that is returned but not exported."""
    truth = dw.simulate(3, 20, parents=1)
    fit = dw.load(Path(__file__).parent / "f16cdd5" / "average.npz")
    law = dw.Prior(b=6).law(truth.dag)
    sampler = dw.GraphSampler(truth.data, dw.Prior())
    state, info = jax.eval_shape(sampler.step, jax.random.key(0), sampler.init())
    return {
        "dw.Dag": truth.dag,
        "dw.DagWishart": law,
        "dw.Edge": fit.edges[0],
        "dw.Fit": fit,
        "dw.GaussianDag": law.mode(),
        "dw.GraphSampler": sampler,
        "dw.Lasso": dw.Lasso(),
        "dw.Prior": dw.Prior(),
        "dw.Shotgun": dw.Shotgun(),
        "numpyro.DagWishartDistribution": numpyro.DagWishartDistribution(truth.dag, 1.0, 6.0),
        "sklearn.DagWishartCovariance": sklearn.DagWishartCovariance(method="lasso").fit(
            truth.data
        ),
        "dw.simulate()": truth,
        "dw.compare_graphs()": dw.compare_graphs(truth.dag, truth.dag),
        "dw.draw_network()": dw.draw_network(fit),
        "dw.tune()": dw.tune(truth.data, truth.dag, steps=2),
        "dw.GraphSampler.init()": state,
        "dw.GraphSampler.step()": info,
        "dw.Fit.diagnostics": fit.diagnostics,
    }


def _python():
    names, calls, fields, tuples = [], {}, {}, []
    for prefix, module in MODULES.items():
        for name in module.__all__:
            names.append(f"{prefix}.{name}")
            value = getattr(module, name)
            # A Fit is built by fit and load alone.
            if callable(value) and value is not dw.Fit:
                calls[f"{prefix}.{name}"] = _arguments(value)
    for prefix, example in _examples().items():
        kind = type(example)
        fields[prefix] = _fields(kind)
        tuples += [prefix] if isinstance(example, tuple) else []
        attributes = [name for name in getattr(example, "__dict__", ()) if name[0] != "_"]
        for name in sorted({*_own_members(kind), *attributes}):
            names.append(f"{prefix}.{name}")
            if inspect.isroutine(getattr(kind, name, None)) and callable(getattr(example, name)):
                calls[f"{prefix}.{name}"] = _arguments(getattr(example, name))
    return {"names": names, "calls": calls, "fields": fields, "tuples": tuples}


def _flags():
    def describe(parser):
        found, position = {}, 0
        for action in parser._actions:
            position += not action.option_strings
            for name in action.option_strings or [f"argument {position}"]:
                found[name] = {
                    "kind": type(action).__name__,
                    "values": action.nargs,
                    "default": repr(action.default),
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
        return found

    parser = cli._parser()
    (commands,) = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    return {"dagw": describe(parser)} | {n: describe(p) for n, p in commands.choices.items()}


def _columns():
    """The columns of every table that the commands write and that the exports return."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        data, exports = f"{out}/simulate/data.csv", ["--export", "dot", "--export", "graphml"]
        commands = {
            "simulate": ["simulate", "-p", "3", "--edge-probability", "1"],
            "fit": ["fit", data, "--method", "lasso", *exports],
            "learn": ["fit", data, "--order", "learn", "--effort", "0.1"],
            "predict": ["predict", f"{out}/fit", data],
        }
        for name, command in commands.items():
            assert cli.main([*command, "--out", str(out / name)]) == 0
        columns = {
            path.relative_to(out).as_posix(): (
                path.read_text().splitlines()[0].split(",") if path.suffix == ".csv" else []
            )
            for path in sorted(out.glob("*/*"))
        }
        keys = ElementTree.parse(out / "fit" / "graph.graphml").findall("{*}key")
        columns["fit/graph.graphml"] = [key.get("attr.name") for key in reversed(keys)]
        attributes = re.search(r"-> .*\[(.*)\]", (out / "fit" / "graph.dot").read_text())[1]
        columns["fit/graph.dot"] = re.findall(r"(\w+)=", attributes)
        fit = dw.load(out / "learn" / "model.npz")
    columns["to_frame"] = list(dw.to_frame(fit).columns)
    columns["to_networkx"] = list(next(iter(dw.to_networkx(fit).edges.values())))
    columns["graph_draws"] = list(fit.graph_draws())
    columns["settings"] = list(fit.settings)
    return columns


def describe():
    """Every public name, argument, field, flag and output column."""
    with jax.enable_x64(True), np.errstate(all="ignore"):
        return _python() | {"flags": _flags(), "columns": _columns()}
