"""What each `dagw` command does."""

import contextlib
import dataclasses
import sys
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from dagw_jax.cli.effects import caveats, effect_rows
from dagw_jax.cli.folder import check_free, claimed, drafting
from dagw_jax.cli.writing import print_csv, write_csv, write_fit
from dagw_jax.fitting.pipeline import fit, load
from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import present_names
from dagw_jax.gaussian.simulation import simulate
from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.preparing.checks.examining import check
from dagw_jax.preparing.edge_lists import PRIOR_COLUMNS
from dagw_jax.preparing.excerpt import counted
from dagw_jax.preparing.repairs.adjust import Adjust
from dagw_jax.runtime import kernel_cache
from dagw_jax.runtime.checkpoint import discard
from dagw_jax.runtime.progress import progress_bar
from dagw_jax.scoring.prior import Prior
from dagw_jax.search.lasso import Lasso
from dagw_jax.tables.design import Design
from dagw_jax.tables.lists import read_lists, read_records, split_names
from dagw_jax.tables.names import Header
from dagw_jax.tables.options import Options
from dagw_jax.tables.reading import read_table
from dagw_jax.tables.table import Table

_ALWAYS = "edges.csv", "model.npz", "report.html"
_ON_REQUEST = "filled.csv", "wild.csv", "graph.graphml", "graph.dot"
_EFFECTS = "effects.csv"


def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    """A warning without its source line, clear of the progress bar."""
    tqdm.write(f"dagw: warning: {message}", file=sys.stderr)


def _reading_options(arguments: Namespace) -> dict[str, Any]:
    options = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    return options | {"keep": arguments.keep or None}


def _listed(values: list[str]) -> list[str]:
    """Names, or lists of them in which a name with a comma is quoted."""
    return [name for value in values for line in split_names([value], Header(())) for name in line]


def _design(arguments: Namespace) -> Design:
    return Design(
        covariates=_listed(arguments.covariate),
        categorical=_listed(arguments.categorical),
        subject=arguments.subject,
        time=arguments.time,
        lags=arguments.lags,
        intervention=arguments.intervention,
    )


def _read(arguments: Namespace) -> Table:
    return read_table(arguments.file, **_reading_options(arguments), design=_design(arguments))


def _load(arguments: Namespace) -> Fit:
    return load(arguments.model / "model.npz" if arguments.model.is_dir() else arguments.model)


def _edges(values: list[str], header: Header) -> list[list[str]]:
    edges = []
    for lines in (read_lists(value, header) for value in values):
        # A file of edges may be an earlier edges.csv, with its header and its further columns.
        first = lines[0] if lines else []
        could_be_edge = len(first) == 2 and all(map(header.find, first))
        if first[:2] == ["parent", "child"] and not could_be_edge:
            lines = [line[:2] for line in lines[1:]]
        edges += lines
    return edges


def _edge_priors(values: list[str]) -> list[tuple[str, str, str]]:
    # A probability has no thousands, so a comma inside its cell can only be a decimal mark.
    return [
        (parent, child, probability.replace(",", "."))
        for value in values
        for parent, child, probability in read_records(value, PRIOR_COLUMNS)
    ]


def _transforms(values: list[str], header: Header, others: str | None) -> Any:
    """One kind for all columns, or a dict if some were named."""
    named: dict[str, str | None] = {}
    for word, has_columns, columns in (value.partition("=") for value in values):
        kind = None if word == "none" else word
        if has_columns:
            entries = [name for line in read_lists(columns, header) for name in line]
            named |= {header.names[at]: kind for at in header.locate(entries, "--transform")}
        else:
            others = kind
    return dict.fromkeys(header.names, others) | named if named else others


def _adjust(arguments: Namespace, header: Header) -> Adjust:
    auto = "auto" if arguments.auto else None
    return Adjust(
        transform=_transforms(arguments.transform, header, auto),
        outliers=arguments.outliers or arguments.auto,
        missing=arguments.impute or arguments.auto,
        factors=(auto or 0) if arguments.factors is None else arguments.factors,
    )


def _model_settings(arguments: Namespace, header: Header) -> dict[str, Any]:
    order, method = arguments.order, arguments.method
    if order not in (None, "learn"):
        order = [name for line in read_lists(order, header) for name in line]
    if arguments.kappa is not None and method != "lasso":
        raise ValueError("--kappa belongs to --method lasso.")
    if arguments.prior == "tuned" and method in ("lasso", "shotgun"):
        raise ValueError(f"--method {method} uses the paper's prior. Leave out --prior.")
    return dict(
        order=order,
        method=method if arguments.kappa is None else Lasso(arguments.kappa),
        prior=Prior() if arguments.prior == "paper" else None,
        max_parents=arguments.max_parents,
        tiers=arguments.tiers and read_lists(arguments.tiers, header),
        forbidden=_edges(arguments.forbidden, header),
        required=_edges(arguments.required, header),
        edge_priors=_edge_priors(arguments.edge_priors),
        seed=arguments.seed,
        effort=arguments.effort,
        tolerance=arguments.tolerance,
        n=arguments.covariance,
        drop_missing=arguments.drop_missing,
        dtype="float32" if arguments.float32 else "float64",
        adjust=_adjust(arguments, header),
        design=_design(arguments),
    )


def _extra_files(arguments: Namespace) -> list[str]:
    finds_wild = arguments.auto or arguments.outliers
    is_wanted = {
        "filled.csv": finds_wild or arguments.impute,
        "wild.csv": finds_wild,
        "graph.graphml": "graphml" in arguments.export,
        "graph.dot": "dot" in arguments.export,
    }
    return [name for name in _ON_REQUEST if is_wanted[name]]


def _prepare_fit_folder(arguments: Namespace, files: list[str]) -> Path:
    """The folder of the checkpoint, which is empty unless its run is to be resumed."""
    out, checkpoint = arguments.out, arguments.out / "checkpoint"
    unfinished = any(checkpoint.glob("call-*.npz"))
    if unfinished and not (arguments.resume or arguments.overwrite):
        raise FileExistsError(f"{out} holds an unfinished run. Set --resume or --overwrite.")
    resuming = unfinished and arguments.resume
    check_free(out, files, arguments.overwrite or resuming)
    if not resuming:
        discard(checkpoint)
    return checkpoint


def _keep_kernels(arguments: Namespace) -> None:
    """Trouble with a folder that the user named is shown. The default one mends itself."""
    if arguments.cache:
        kernel_cache.keep_kernels(arguments.cache)
    elif not arguments.no_cache and (folder := kernel_cache.keep_kernels_for_user()):

        def show_or_mend(message: Warning | str, *details: Any, **more: Any) -> None:
            if kernel_cache.is_about_the_cache(message):
                kernel_cache.forget_kernels(folder)
            else:
                show_warning(message)

        warnings.showwarning = show_or_mend


def run_check(arguments: Namespace) -> None:
    """`dagw check`."""
    table = _read(arguments)
    findings = check(table, _design(arguments))
    count, size = table.shape
    print(f"{counted(len(findings), 'finding')} in {count:,} rows of {counted(size, 'column')}.")
    for finding in findings:
        print(f"- {finding}")
    if missing := sum(np.isnan(block).sum() for block in table.cells.blocks()):
        print(f"To fit it with its {counted(missing, 'missing cell')}, set --impute or --auto.")


def run_fit(arguments: Namespace) -> None:
    """`dagw fit`."""
    started, out = time.perf_counter(), arguments.out
    _keep_kernels(arguments)
    extras = _extra_files(arguments)
    files = [*_ALWAYS, *extras]
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(progress_bar(hidden=arguments.quiet or None))
        progress("reading", 0, 1)
        table = _read(arguments)
        settings = _model_settings(arguments, table.header)
        stack.enter_context(claimed(out))
        checkpoint = _prepare_fit_folder(arguments, files)
        # A file of the model that is being replaced would pass for one of the new model.
        earlier = (*_ON_REQUEST, _EFFECTS) if (out / "model.npz").exists() else ()
        outdated = [name for name in earlier if name not in extras and (out / name).is_file()]
        result = fit(table, **settings, checkpoint=checkpoint, progress=progress)
        progress("writing", 1, 1)
        with drafting(out, outdated) as draft:
            write_fit(result, table, draft, extras)
        discard(checkpoint)
    print(result)
    print(f"Wrote {', '.join(files)} to {out} in {time.perf_counter() - started:.1f} s.")
    if outdated:
        print(f"Removed the earlier model's {', '.join(outdated)}.")


def run_predict(arguments: Namespace) -> None:
    """`dagw predict`."""
    model = _load(arguments)
    table = model.read_table(arguments.file, **_reading_options(arguments))
    lines = table.row_numbers if table.row_word == "line" else None
    if lines and (gaps := lines[-1] - lines[0] + 1 - len(lines)):
        show_warning(f"Skipped {gaps} empty lines. Write NA in one cell to keep each.")
    values, deviations = model.predict(table, return_std=True)
    names = present_names(model)
    values, deviations = values[:, : len(names)], deviations[:, : len(names)]
    files = {"predictions.csv": values, "deviations.csv": deviations}
    with claimed(arguments.out):
        check_free(arguments.out, list(files), arguments.overwrite)
        with drafting(arguments.out) as draft:
            for name, matrix in files.items():
                # The other columns come last, so that the variables keep their positions.
                parts = zip(matrix, *table.others.values())
                rows = ([*numbers.tolist(), *others] for numbers, *others in parts)
                write_csv(draft / name, [*names, *table.others], rows)
    print(
        f"Filled {(deviations > 0).sum()} cells in {len(values)} rows. "
        f"Wrote {', '.join(files)} to {arguments.out}."
    )


def run_effects(arguments: Namespace) -> None:
    """`dagw effects`."""
    model, name = _load(arguments), _EFFECTS
    with contextlib.nullcontext() if arguments.out is None else claimed(arguments.out):
        if arguments.out is not None:
            check_free(arguments.out, [name], arguments.overwrite)
        header, rows = effect_rows(model, arguments)
        for caveat in caveats(model):
            print(f"dagw: note: {caveat}", file=sys.stderr)
        if arguments.out is None:
            print_csv(header, rows)
            return
        with drafting(arguments.out) as draft:
            write_csv(draft / name, header, rows)
    print(f"Wrote {counted(len(rows), 'total effect')} to {arguments.out / name}.")


def run_simulate(arguments: Namespace) -> None:
    """`dagw simulate`."""
    truth = simulate(
        arguments.variables,
        arguments.rows,
        edge_probability=arguments.edge_probability,
        signed=arguments.signed,
        seed=arguments.seed,
    )
    names = [f"x{index}" for index in range(arguments.variables)]
    weights = truth.weights[truth.parents < len(names)].tolist()
    edges = [(names[a], names[b], w) for a, b, w in zip(*edge_arrays(truth.parents), weights)]
    with claimed(arguments.out):
        check_free(arguments.out, ["data.csv", "truth.csv"], arguments.overwrite)
        with drafting(arguments.out) as draft:
            write_csv(draft / "data.csv", names, (row.tolist() for row in truth.data))
            write_csv(draft / "truth.csv", Edge._fields[:3], edges)
    print(
        f"Wrote {arguments.rows} rows of {len(names)} variables to {arguments.out / 'data.csv'}, "
        f"parents first, and the {len(edges)} true edges to truth.csv."
    )
