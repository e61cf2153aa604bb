"""Columns that say what the rows are. They are read beside the variables, and may hold text."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dagw_jax.tables.columns import as_column, has_categories, to_numbers, to_strings
from dagw_jax.tables.names import Header, name_of, unknown_names
from dagw_jax.tables.notation import Notation, marker_numbers
from dagw_jax.tables.options import Options
from dagw_jax.tables.source import Contents, Source
from dagw_jax.tables.spelling import as_text
from dagw_jax.tables.table import Aside, Table

_WHERE = "the design"


def _annotations(source: Source) -> Mapping[str, Any]:
    """The typed columns that a source keeps apart, such as a named index."""
    labels = {name: labels for name, labels in source.index.items() if name}
    return labels | dict(source.annotations)


def locate_asides(
    entries: Sequence[Any], header: Header, others: Sequence[str] = (), strict: bool = True
) -> dict[Any, int]:
    """The column of each entry that means one. If `strict`, the rest must be among `others`."""
    absent = [entry for entry in entries if not header.find(entry)]
    if strict and (unknown := [entry for entry in absent if name_of(entry) not in others]):
        raise unknown_names(unknown, [*header.names, *others], _WHERE)
    present = [entry for entry in entries if entry not in absent]
    return dict(zip(present, header.locate(present, _WHERE).tolist()))


def source_asides(
    source: Source, entries: Sequence[Any], strict: bool
) -> tuple[dict[Any, int], dict[Any, Aside]]:
    """The entries that are columns of the source, and those that it keeps apart."""
    if not entries:
        return {}, {}
    annotations = _annotations(source)
    columns = locate_asides(entries, source.header, list(annotations), strict)
    apart = [entry for entry in entries if entry not in columns and name_of(entry) in annotations]
    return columns, {
        entry: aside_of_column(name_of(entry), annotations[name_of(entry)]) for entry in apart
    }


def aside_of_column(name: str, column: Any) -> Aside:
    """A typed column, or a list."""
    column = as_column(column)
    strings, found = np.array(to_strings(column), object), to_numbers(column)
    is_category = has_categories(column) if found is None else bool(found.levels)
    return Aside(name, strings, strings == "", found and found.values, is_category)


def of_cells(name: str, strings: Sequence[str], options: Options, is_typed: bool) -> Aside:
    """A column of text. A file has markers for what is missing, where a frame has nothing."""
    cells = np.array([str(cell).strip() for cell in strings], object)
    notation = Notation.declaring(options.missing)
    is_missing = cells == ""
    if not is_typed:  # "none" is an ordinary level, as of a treatment
        markers = notation.missing - ({"none"} - {marker.lower() for marker in options.missing})
        is_missing = np.array([cell.lower() in markers for cell in cells], bool)
    return Aside(name, cells, is_missing, None, False)


def read_aside(name: str, contents: Contents, column: int, place: int, options: Options) -> Aside:
    """A `column` that was read as strings, and in this `place` as numbers."""
    aside = of_cells(name, contents.strings[column], options, is_typed=contents.lines is None)
    if (text := contents.text.get(column)) is not None:
        stray_text = "" if text.dominant else text.example
        return aside._replace(is_category=column in contents.categories, stray_text=stray_text)
    cells = dataclasses.replace(contents.cells, markers=marker_numbers(options.missing))
    numbers = cells.column(place)
    is_category = column in contents.levels
    return aside._replace(is_missing=np.isnan(numbers), numbers=numbers, is_category=is_category)


def with_asides(table: Table, entries: Sequence[Any], strict: bool = True) -> Table:
    """The table with those of its variables set aside that the entries mean."""
    by_name = {aside.name: aside for aside in table.asides.values()}
    asides = {**by_name, **table.asides}
    wanted = [entry for entry in entries if entry not in asides]
    columns = locate_asides(wanted, table.header, list(by_name), strict)
    if not columns:
        return dataclasses.replace(table, asides=asides) if entries else table
    for entry, column in columns.items():
        name = table.names[column]
        numbers = table.cells.column(column)
        levels = table.header.levels.get(name)
        strings = [levels[int(rank)] if levels and rank >= 0 else as_text(rank) for rank in numbers]
        asides[entry] = Aside(
            name, np.array(strings, object), np.isnan(numbers), numbers, bool(levels)
        )
    kept = [column for column in range(table.shape[1]) if column not in columns.values()]
    header = dataclasses.replace(table.header.take(kept), named=True)
    return dataclasses.replace(
        table, cells=table.cells.take_columns(kept), header=header, asides=asides
    )
