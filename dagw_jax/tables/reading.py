"""The ways in: a `Table` from a file or from Python, as it is or in a model's columns."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from dagw_jax._numerics import listing, require_known
from dagw_jax.tables.arranging import arrange
from dagw_jax.tables.asides import with_asides
from dagw_jax.tables.design import Design, as_design, design_columns
from dagw_jax.tables.files import open_source
from dagw_jax.tables.frames import as_source
from dagw_jax.tables.grid import Grid
from dagw_jax.tables.matching import match_columns, ranks
from dagw_jax.tables.names import Header
from dagw_jax.tables.notation import Notation
from dagw_jax.tables.options import Options
from dagw_jax.tables.rows import rows_source
from dagw_jax.tables.source import Source
from dagw_jax.tables.table import Cells, Table

_FEWEST_SUMMED = 5  # rows of whole numbers, below which one can be the total of others by chance


def read_table(
    path: str | os.PathLike[str],
    *,
    keep: Any = None,
    drop: Any = None,
    drop_text: bool = False,
    labels: str | bool | None = None,
    missing: str | float | Sequence[str | float] = (),
    transpose: bool = False,
    header: bool | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    design: Design | None = None,
) -> Table:
    """Read a file as the command line does, for `fit`, `Fit.predict` and `Fit.log_likelihood`.

    The result has `names`, `values`, `shape` and `row_labels`. Each argument stands for the flag
    of the same name, which is what errors call it. Where one is None, it is worked out.

    Args:
        path: CSV, TSV, text, gzip, xlsx, Parquet, h5ad or npy; "-" is standard input.
        keep: The columns to read, which stay in the file's order. One or several of: a name, a
            position, a file of names, a pattern such as "gene_*", a compiled regular expression.
        drop: The columns to leave out, in the same forms.
        drop_text: Leave out every column that holds more text than numbers, with a warning.
        labels: The column that labels the rows, or False if none does.
        missing: More markers of a missing value, such as -999 or "*".
        transpose: The variables are in rows.
        header: Whether the first row holds names.
        skip: Ignore this many lines at the top.
        delimiter: One character. A space stands for any white space.
        decimal: The decimal mark, "." or ",".
        encoding: Such as "utf-8" or "cp1252".
        sheet: The sheet of a workbook.
        design: The one that `fit` will get. Its columns may hold text, and are no variables.
    """
    options = Options.of(
        keep=keep,
        drop=drop,
        drop_text=drop_text,
        labels=labels,
        missing=missing,
        transpose=transpose,
        header=header,
        skip=skip,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    return read_file(path, options, design=design_columns(as_design(design)))


def read_file(
    path: str | os.PathLike[str],
    options: Options,
    model: Header | None = None,
    design: Sequence[Any] = (),
) -> Table:
    """The table in a file. For a `model`: its variables, with the other columns carried along."""
    with open_source(path, options) as source:
        table = arrange(source, options, model, carry=model is not None, design=design)
    if isinstance(source, Grid):
        _refuse_totals(table)
    return table


def _refuse_totals(table: Table) -> None:
    """A spreadsheet's row of totals would pass for one extreme observation."""
    height, width = table.shape
    if height < 4 or width < 2:
        return
    (last,) = table.cells.block(slice(height - 1, None))
    if height <= _FEWEST_SUMMED and np.array_equal(table.values, np.round(table.values)):
        return
    with np.errstate(over="ignore", invalid="ignore"):
        sums = sum(np.nansum(block, axis=0) for block in table.cells.blocks()) - last
        if np.isfinite(sums).all() and sums.all() and np.allclose(last, sums, rtol=1e-6, atol=0):
            place = table.place(height - 1).capitalize()
            raise ValueError(f"{place} holds the totals of all the others. Remove it.")


def as_table(data: Any, function: str = "fit", design: Sequence[Any] = ()) -> Table:
    """`data` as a `Table`. A numeric array is not copied, so a memory map stays on disk."""
    if isinstance(data, Table):
        return with_asides(data, design)
    require_known(function, "Inside, use log_posterior, toggle_scores and DagWishart.", data)
    return arrange(as_source(data), Options(), design=design)


def _recoded(table: Table, model: Header) -> Table:
    """A table whose columns are the model's, with ordered categories ranked as the model's are."""
    values = np.array(table.values)
    for place, (own, name) in enumerate(zip(table.names, model.names)):
        levels = table.header.levels.get(own)
        if levels is None or list(levels) == list(model.levels.get(name, ())):
            continue
        if name not in model.levels:
            raise ValueError(
                f"{own!r} holds the categories {listing(levels)}, but the model was fitted on "
                "numbers. Convert it as the fitted data were."
            )
        cells = ["" if np.isnan(rank) else levels[int(rank)] for rank in values[:, place]]
        values[:, place] = ranks(cells, model.levels[name], own, Notation())
    return dataclasses.replace(table, cells=Cells(values), header=model)


def new_source(data: Any, model: Header) -> Table | Source:
    """New data, whose header can be looked at before they are `aligned`."""
    if isinstance(data, Table):
        return data
    require_known("A method of Fit", "Inside, use fit.posterior.", data)
    return rows_source(data, model.names)


def aligned(data: Any, model: Header) -> Table:
    """A copy of new data in the model's columns: by name if both have names, else by position."""
    return aligned_source(new_source(data, model), model)


def aligned_source(source: Table | Source, model: Header, design: Sequence[Any] = ()) -> Table:
    """The same, with those of a design's columns that are there."""
    if isinstance(source, Table):
        table = with_asides(source, design, strict=False)
        if (columns := match_columns(table.header, range(table.shape[1]), model)) is not None:
            cells, header = table.cells.take_columns(columns), table.header.take(columns)
            table = dataclasses.replace(table, cells=cells, header=header)
    else:
        table = arrange(source, Options(), model, design=design)
    if table.shape[1] != len(model.names):
        raise ValueError(f"The data have {table.shape[1]} columns, not {len(model.names)}.")
    table = _recoded(table, model)
    if infinite := table.describe(np.isinf):
        raise ValueError(f"Infinite values in {infinite}. Remove them.")
    return table
