"""What each `dagw` command does."""

import contextlib
import filecmp
import sys
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from dagw_jax.cli.effects import caveats, effect_rows
from dagw_jax.cli.flags import (
    adjust_of,
    design_of,
    model_path,
    model_settings,
    reading_options,
    table_of,
)
from dagw_jax.cli.folder import check_free, claimed, drafting
from dagw_jax.cli.wording import flags_only
from dagw_jax.cli.writing import Showing, print_csv, write_csv, write_outputs, write_repairs
from dagw_jax.fitting.pipeline import fit, load
from dagw_jax.fitting.result import Edge, Fit
from dagw_jax.fitting.summary import present_names
from dagw_jax.gaussian.simulation import simulate
from dagw_jax.graphs.dag import edge_arrays
from dagw_jax.preparing.checking import check
from dagw_jax.preparing.excerpt import counted
from dagw_jax.report.edge_table import check_rate
from dagw_jax.runtime import kernel_cache
from dagw_jax.runtime.checkpoint import discard
from dagw_jax.runtime.progress import progress_bar

_ALWAYS = "edges.csv", "model.npz", "report.html"
_ON_REQUEST = "filled.csv", "wild.csv", "graph.graphml", "graph.dot"
_EFFECTS = "effects.csv"


def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    """A warning without its source line, clear of the progress bar."""
    tqdm.write(f"dagw: warning: {flags_only(message)}", file=sys.stderr)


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


def _showing(arguments: Namespace) -> Showing:
    return Showing(arguments.fdr, pictures=not arguments.no_pictures)


def _print_choice(model: Fit, fdr: float | None) -> None:
    if fdr is not None:
        edges = counted(len(model.select(fdr)), "edge")
        print(f"The outputs hold the {edges} at a false discovery rate of {fdr:g}.")


def run_check(arguments: Namespace) -> None:
    """`dagw check`."""
    table = table_of(arguments)
    adjust = adjust_of(arguments, table.header)
    findings = check(table, design_of(arguments), adjust=adjust)
    count, size = table.shape
    print(f"{counted(len(findings), 'finding')} in {count:,} rows of {counted(size, 'column')}.")
    for finding in findings:
        print(f"- {flags_only(finding, table.names)}")
    missing = sum(np.isnan(block).sum() for block in table.cells.blocks())
    if missing and not adjust.missing:
        print(f"To fit it with its {counted(missing, 'missing cell')}, set --impute or --auto.")


def run_fit(arguments: Namespace) -> None:
    """`dagw fit`."""
    started, out = time.perf_counter(), arguments.out
    check_rate(arguments.fdr, arguments.method)
    _keep_kernels(arguments)
    extras = _extra_files(arguments)
    files = [*_ALWAYS, *extras]
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(progress_bar(hidden=arguments.quiet or None))
        progress("reading", 0, 1)
        table = table_of(arguments)
        settings = model_settings(arguments, table.header)
        stack.enter_context(claimed(out))
        checkpoint = _prepare_fit_folder(arguments, files)
        # A file of the model that is being replaced would pass for one of the new model.
        earlier = (*_ON_REQUEST, _EFFECTS) if (out / "model.npz").exists() else ()
        outdated = [name for name in earlier if name not in extras and (out / name).is_file()]
        result = fit(table, **settings, checkpoint=checkpoint, progress=progress)
        progress("writing", 1, 1)
        with drafting(out, outdated) as draft:
            result.save(draft / "model.npz")
            write_outputs(result, draft, extras, _showing(arguments))
            write_repairs(result, table, draft, extras)
        discard(checkpoint)
    print(flags_only(result, result.names))
    _print_choice(result, arguments.fdr)
    print(f"Wrote {', '.join(files)} to {out} in {time.perf_counter() - started:.1f} s.")
    if outdated:
        print(f"Removed the earlier model's {', '.join(outdated)}.")


def run_report(arguments: Namespace) -> None:
    """`dagw report`."""
    path = model_path(arguments)
    model, out = load(path), arguments.out or path.parent
    check_rate(arguments.fdr, model.settings["method"])
    with claimed(out):
        if (other := out / "model.npz").exists() and not filecmp.cmp(other, path, shallow=False):
            raise FileExistsError(
                f"{out} holds the results of another model. Choose another --out."
            )
        # An earlier export would show other edges than the new table.
        exports = [
            f"graph.{kind}"
            for kind in ("graphml", "dot")
            if kind in arguments.export or (out / f"graph.{kind}").is_file()
        ]
        files = ["edges.csv", "report.html", *exports]
        check_free(out, files, arguments.overwrite)
        with drafting(out) as draft:
            write_outputs(model, draft, exports, _showing(arguments))
    _print_choice(model, arguments.fdr)
    print(f"Wrote {', '.join(files)} to {out}.")


def run_predict(arguments: Namespace) -> None:
    """`dagw predict`."""
    model = load(model_path(arguments))
    table = model.read_table(arguments.file, **reading_options(arguments))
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
    model, name = load(model_path(arguments)), _EFFECTS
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
