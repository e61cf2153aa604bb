"""What each `dagw` command does."""

import contextlib
import dataclasses
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import jax
from tqdm import tqdm

from dagw_jax._files import atomic
from dagw_jax.cli.writing import claim_folder, write_csv
from dagw_jax.fitting.pipeline import fit, load
from dagw_jax.fitting.result import Edge
from dagw_jax.gaussian.simulation import simulate
from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.interop.report import write_report
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.checkpoint import discard
from dagw_jax.search.lasso import Lasso
from dagw_jax.search.problem import Progress
from dagw_jax.tables.layout import Options
from dagw_jax.tables.reading import read_lists, read_table


def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    """A warning without its source line, clear of the progress bar."""
    tqdm.write(f"dagw: warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _progress_bar(quiet: bool) -> Iterator[Progress]:
    layout = "{desc:<12}{percentage:3.0f}% |{bar:30}| {elapsed}"
    with tqdm(
        total=1, desc="starting", bar_format=layout, leave=False, disable=quiet or None
    ) as bar:

        def show(stage: str, done: int, total: int) -> None:
            bar.total, bar.n = total, done
            bar.set_description_str(stage)

        yield show


def _options(arguments: Namespace, **others: Any) -> Options:
    names = [field.name for field in dataclasses.fields(Options) if field.name in arguments]
    return Options(**{name: getattr(arguments, name) for name in names}, **others)


def _edges(values: list[str], names: tuple[str, ...]) -> list[list[str]]:
    lines = [line for value in values for line in read_lists(value, names)]
    # A file of edges may be an earlier edges.csv, with its header and its further columns.
    if lines and lines[0][:2] == ["parent", "child"] and not {"parent", "child"} <= set(names):
        return [line[:2] for line in lines[1:]]
    return lines


def _model_settings(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    order, method = arguments.order, arguments.method
    if order not in (None, "learn"):
        order = [name for line in read_lists(order, names) for name in line]
    if arguments.kappa is not None and method != "lasso":
        raise ValueError("--kappa belongs to --method lasso.")
    if arguments.prior == "tuned" and method in ("lasso", "shotgun"):
        raise ValueError(f"--method {method} uses the paper's prior. Leave out --prior.")
    return dict(
        order=order,
        method=method if arguments.kappa is None else Lasso(arguments.kappa),
        prior=Prior() if arguments.prior == "paper" else None,
        max_parents=arguments.max_parents,
        tiers=arguments.tiers and read_lists(arguments.tiers, names),
        forbidden=_edges(arguments.forbidden, names),
        required=_edges(arguments.required, names),
        seed=arguments.seed,
        effort=arguments.effort,
        n=arguments.covariance,
        drop_missing=arguments.drop_missing,
        dtype="float32" if arguments.float32 else "float64",
    )


def run_fit(arguments: Namespace) -> None:
    """`dagw fit`."""
    started, out = time.perf_counter(), arguments.out
    if arguments.cache:
        jax.config.update("jax_compilation_cache_dir", arguments.cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    table = read_table(arguments.file, _options(arguments))
    settings = _model_settings(arguments, table.names)
    files = ["edges.csv", "model.npz", "report.html", *(f"graph.{x}" for x in arguments.export)]
    checkpoint = out / "checkpoint"
    unfinished = any(checkpoint.glob("call-*.npz"))
    if unfinished and not (arguments.resume or arguments.overwrite):
        raise FileExistsError(f"{out} holds an unfinished run. Set --resume or --overwrite.")
    claim_folder(out, files, arguments.overwrite or (unfinished and arguments.resume))
    if not (unfinished and arguments.resume):
        discard(checkpoint)
    with _progress_bar(arguments.quiet) as progress:
        result = fit(table, **settings, checkpoint=checkpoint, progress=progress)
        progress("writing", 1, 1)
        result.save(out / "model.npz")
        fields = Edge._fields if arguments.order == "learn" else Edge._fields[:4]
        write_csv(out / "edges.csv", fields, (edge[: len(fields)] for edge in result.edges))
        write_report(result, out / "report.html")
        if arguments.export:
            from dagw_jax.interop.export import to_dot, write_graphml  # slow to import
        if "graphml" in arguments.export:
            write_graphml(result, out / "graph.graphml")
        if "dot" in arguments.export:
            with atomic(out / "graph.dot") as stream:
                stream.write(to_dot(result).encode())
    discard(checkpoint)
    print(result)
    print(f"Wrote {', '.join(files)} to {out} in {time.perf_counter() - started:.1f} s.")


def run_predict(arguments: Namespace) -> None:
    """`dagw predict`."""
    model = load(arguments.model / "model.npz" if arguments.model.is_dir() else arguments.model)
    named = model._record.named
    table = read_table(arguments.file, _options(arguments, keep=model.names if named else None))
    if (lines := table.row_numbers) and (gaps := lines[-1] - lines[0] + 1 - len(lines)):
        show_warning(f"Skipped {gaps} empty {table.row_word}s. Write NA in one cell to keep each.")
    values, deviations = model.predict(table, return_std=True)
    files = {"predictions.csv": values, "deviations.csv": deviations}
    claim_folder(arguments.out, list(files), arguments.overwrite)
    for name, matrix in files.items():
        write_csv(arguments.out / name, model.names, matrix.tolist())
    print(
        f"Filled {(deviations > 0).sum()} cells in {len(values)} rows. "
        f"Wrote {', '.join(files)} to {arguments.out}."
    )


def run_simulate(arguments: Namespace) -> None:
    """`dagw simulate`."""
    truth = simulate(
        arguments.variables,
        arguments.rows,
        edge_probability=arguments.edge_probability,
        signed=arguments.signed,
        seed=arguments.seed,
    )
    claim_folder(arguments.out, ["data.csv", "truth.csv"], arguments.overwrite)
    names = [f"x{index}" for index in range(arguments.variables)]
    weights = truth.weights[truth.parents < len(names)].tolist()
    edges = [(names[a], names[b], w) for a, b, w in zip(*edge_arrays(truth.parents), weights)]
    write_csv(arguments.out / "data.csv", names, truth.data.tolist())
    write_csv(arguments.out / "truth.csv", Edge._fields[:3], edges)
    print(
        f"Wrote {arguments.rows} rows of {len(names)} variables to {arguments.out / 'data.csv'}, "
        f"parents first, and the {len(edges)} true edges to truth.csv."
    )
