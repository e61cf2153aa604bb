"""The public surface of whichever dagw_jax is imported, as plain data."""

import argparse
import dataclasses
import functools
import inspect
import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution
from sklearn.covariance import EmpiricalCovariance

import dagw_jax as dw
from dagw_jax.cli import main as cli
from dagw_jax.interop import numpyro, sklearn

MODULES = {"dw": dw, "graphs": dw.graphs, "numpyro": numpyro, "sklearn": sklearn}
REQUIRED = "<required>"
HERE = Path(__file__).parent
BUILDERS = {"dw.check()": {"of"}}  # with which the package itself makes a record
# Users call what the classes inherit from these, and their libraries test for them.
BASES = eqx.Module, Distribution, EmpiricalCovariance
TABLE, TABLE_MEMBERS = "dw.read_table()", ("names", "row_labels", "shape", "values", "__array__")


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


def _records():
    """Those of checks, repairs and designs."""
    fit = dw.load(HERE / "format-7" / "pictures.npz")
    series = dw.load(HERE / "format-5" / "one-series.npz")
    design = dw.Design(["age"], "who", "day", 2, "target", ["site"], "_")
    return {
        "dw.Adjust": dw.Adjust({"a": "log", "b": None}, True, True, "auto"),
        "dw.Design": design,
        "dw.check()": fit.checks[0],
        "dw.check().picture": fit.checks[0].picture,
        "dw.check().picture.panels": fit.checks[0].picture.panels[0],
        "dw.Fit.adjustments": fit.adjustments,
        "dw.Fit.design": fit.design,
        "dw.Fit.forecast()": series.forecast(future={"age": [40, 41]}, draws=20),
    }


def _table():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table.csv").write_text("a,b\n1,2\n3,5\n4,4\n")
        return dw.read_table(path)


@functools.cache
def examples():
    """An object of each class, and of each record that is returned but not exported."""
    truth = dw.simulate(3, 20, parents=1)
    fit = dw.load(HERE / "f16cdd5" / "average.npz")
    law = dw.Prior(b=6).law(truth.dag)
    sampler = dw.GraphSampler(truth.data, dw.Prior())
    state, info = jax.eval_shape(sampler.step, jax.random.key(0), sampler.init())
    return _records() | {
        "dw.Dag": truth.dag,
        "dw.DagWishart": law,
        "dw.Edge": fit.edges[0],
        "dw.Fit": fit,
        "dw.GaussianDag": law.mode(),
        "dw.GraphSampler": sampler,
        "dw.Lasso": dw.Lasso(0.3),
        "dw.Prior": dw.Prior(np.arange(1.0, 4), 1.5, 4, edge_beta=(1, 3)),
        "dw.Shotgun": dw.Shotgun(steps=7),
        "numpyro.DagWishartDistribution": numpyro.DagWishartDistribution(truth.dag, 1.0, 6.0),
        "sklearn.DagWishartCovariance": sklearn.DagWishartCovariance(method="lasso").fit(
            pd.DataFrame(truth.data, columns=list("abc"))
        ),
        "dw.simulate()": truth,
        "dw.compare_graphs()": dw.compare_graphs(truth.dag, truth.dag),
        "dw.draw_network()": dw.draw_network(fit),
        "dw.draw_overview()": dw.draw_overview(fit),
        TABLE: _table(),
        "dw.tune()": dw.tune(truth.data, truth.dag, steps=2),
        "dw.GraphSampler.init()": state,
        "dw.GraphSampler.step()": info,
        "dw.Fit.diagnostics": fit.diagnostics,
    }


def values():
    """The examples that are records or settings, whose pickles hold nothing but their fields."""
    return [
        example
        for name, example in examples().items()
        if _fields(type(example)) and name != TABLE and not name.startswith("dw.GraphSampler")
    ]


def _python():
    names = ["dw.__version__"] if hasattr(dw, "__version__") else []
    calls, fields, tuples = {}, {}, []
    for prefix, module in MODULES.items():
        for name in module.__all__:
            names.append(f"{prefix}.{name}")
            value = getattr(module, name)
            # A Fit is built by fit and load alone.
            if callable(value) and value is not dw.Fit:
                calls[f"{prefix}.{name}"] = _arguments(value)
    for prefix, example in examples().items():
        if prefix == TABLE:  # its other members are not public
            names += [f"{prefix}.{name}" for name in TABLE_MEMBERS if hasattr(example, name)]
            continue
        kind = type(example)
        names += [f"{prefix}: {base.__name__}" for base in BASES if isinstance(example, base)]
        fields[prefix] = _fields(kind)
        tuples += [prefix] if isinstance(example, tuple) else []
        attributes = [name for name in getattr(example, "__dict__", ()) if name[0] != "_"]
        for name in sorted({*_own_members(kind), *attributes} - BUILDERS.get(prefix, set())):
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


def _write_study(path):
    """With row labels, a design, a skewed column and a wild row."""
    x = dw.simulate(3, 60, edge_probability=1, weights=(0.8, 1)).data
    x[20] = [4, -60, 60]
    table = pd.DataFrame(x, columns=list("abc")).assign(a=np.exp(x[:, 0]))
    rows = np.arange(60)
    table = table.assign(id=[f"r{row}" for row in rows], batch=np.where(rows % 2, "u", "v"))
    table.assign(day=rows).to_csv(path, index=False)


def _run_commands(out):
    """Each command into a folder of its own, with every set of flags that changes its tables."""
    data, study = f"{out}/simulate/data.csv", f"{out}/study.csv"
    _write_study(study)
    exports = ["--export", "dot", "--export", "graphml"]
    design = ["--labels", "id", "--covariate", "batch", "--time", "day", "--method", "exact"]
    repairs = ["--transform", "log=a", "--outliers", "--impute"]
    commands = {
        "simulate": ["simulate", "-p", "3", "--edge-probability", "1"],
        "fit": ["fit", data, "--method", "lasso", *exports],
        "learn": ["fit", data, "--order", "learn", "--effort", "0.1", *exports],
        "predict": ["predict", f"{out}/fit", data],
        "report": ["report", f"{out}/learn", "--fdr", "0.1"],
        "effects": ["effects", f"{out}/fit", "--draws", "10"],
        "study": ["fit", study, *design, *repairs, *exports],
        "study over orders": ["fit", study, *design, *repairs, "--order", "learn"],
        "study predict": ["predict", f"{out}/study", study, "--labels", "id"],
        "study effects": ["effects", f"{out}/study", "--draws", "10"],
    }
    for name, command in commands.items():
        assert cli.main([*command, "--out", str(out / name)]) == 0


def _file_columns(path):
    if path.suffix == ".csv":
        return path.read_text().splitlines()[0].split(",")
    if path.suffix == ".graphml":
        keys = ElementTree.parse(path).findall("{*}key")
        return [key.get("attr.name") for key in reversed(keys)]
    if path.suffix == ".dot":
        return re.findall(r"(\w+)=", re.search(r"-> .*\[(.*)\]", path.read_text())[1])
    return []


def _columns():
    """The columns of every table that the commands write and that the exports return."""
    with tempfile.TemporaryDirectory() as scratch:
        _run_commands(out := Path(scratch))
        paths = sorted(out.glob("*/*"))
        columns = {path.relative_to(out).as_posix(): _file_columns(path) for path in paths}
        fit, study = (dw.load(out / name / "model.npz") for name in ("learn", "study"))
    for prefix, model in {"": fit, "study ": study}.items():
        columns[f"{prefix}to_frame"] = list(dw.to_frame(model).columns)
        columns[f"{prefix}to_networkx"] = list(next(iter(dw.to_networkx(model).edges.values())))
        columns[f"{prefix}settings"] = list(model.settings)
    columns["graph_draws"] = list(fit.graph_draws())
    return columns


def describe():
    """Every public name, argument, field, flag and output column."""
    with jax.enable_x64(True), np.errstate(all="ignore"):
        return _python() | {"flags": _flags(), "columns": _columns()}
