"""What each `dagw` command does."""

import contextlib
import dataclasses
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from dagw_jax.cli.layout import Options
from dagw_jax.cli.reading import read_lists, read_table
from dagw_jax.cli.writing import claim_folder, write_csv
from dagw_jax.fitting.pipeline import fit
from dagw_jax.fitting.result import Edge
from dagw_jax.gaussian.simulation import simulate
from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.problem import Progress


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


def run_fit(arguments: Namespace) -> None:
    """`dagw fit`."""
    started = time.perf_counter()
    table = read_table(arguments.file, _options(arguments))
    claim_folder(arguments.out, ["edges.csv"], arguments.overwrite)
    order = arguments.order
    if order is not None:
        order = [name for line in read_lists(order, table.names) for name in line]
    with _progress_bar(arguments.quiet) as progress:
        result = fit(
            table,
            order=order,
            method=arguments.method,
            prior=Prior() if arguments.prior == "paper" else None,
            max_parents=arguments.max_parents,
            seed=arguments.seed,
            effort=arguments.effort,
            progress=progress,
        )
    write_csv(arguments.out / "edges.csv", Edge._fields, result.edges)
    print(result)
    print(f"Wrote the results to {arguments.out} in {time.perf_counter() - started:.1f} s.")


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
