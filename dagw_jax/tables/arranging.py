"""From a `Source` to a `Table`: row labels, the columns that stay, and their orientation."""

import dataclasses
import re
import shlex
import warnings
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from dagw_jax._numerics import listing
from dagw_jax.tables.asides import locate_asides, of_cells, read_aside, source_asides
from dagw_jax.tables.frames import UNNAMED_INDEX
from dagw_jax.tables.labels import find_label_column
from dagw_jax.tables.matching import match_columns, with_ranks
from dagw_jax.tables.names import NO_NAME, Header, check_distinct
from dagw_jax.tables.notation import marker_numbers
from dagw_jax.tables.options import Options
from dagw_jax.tables.selection import columns_meant, selected
from dagw_jax.tables.source import Contents, Source
from dagw_jax.tables.spelling import as_text
from dagw_jax.tables.table import Aside, Cells, Table

_FAULTS_SHOWN = 8
_PLAIN_NAME = re.compile(r'[^-,;"\s][^,;"\t\n]*')  # which a list behind a flag holds as it is


def _label_columns(source: Source, options: Options) -> list[int]:
    if options.labels is False:
        return []
    if options.labels is None:
        return list(source.label_columns)
    entry = 0 if options.labels is True else options.labels
    chosen = source.header.locate([entry], "--labels").tolist()
    return chosen + [column for column in source.label_columns if column not in chosen]


def _announce_labels(source: Source, labels: list[int]) -> None:
    """Name what a user might have expected among the variables."""
    names = [source.header.names[column] for column in labels]
    names += [name for name, index in source.index.items() if name and isinstance(index, range)]
    if any(name in NO_NAME for name in names):
        warnings.warn("The first column has no name, so it was taken as row labels.", stacklevel=4)
    elif names := [name for name in names if not UNNAMED_INDEX.match(name)]:
        warnings.warn(f"{listing(names)} labels the rows, and is no variable.", stacklevel=4)


def _variables(header: Header, columns: list[int], contents: Contents) -> Header:
    """The header of the columns that stay.

    Without a header, a text file's are counted afresh. An array's keep their names, and are then
    matched by them.
    """
    if header.named or len(columns) == len(header.names):
        return header.take(columns)
    if contents.lines is None:
        return Header(header.take(columns).names)
    return Header.unnamed(len(columns))


def _check_names(header: Header, columns: Sequence[int]) -> None:
    if header.named and (unnamed := [column + 1 for column in columns if not header.names[column]]):
        raise ValueError(f"Variable {listing(unnamed)} has no name. Name or remove it.")


def _covariate_advice(names: Sequence[str]) -> str:
    """Dropping a column that affects several variables would give them false edges."""
    if not names:
        return ""
    argument, flags = "[...]", "--covariate A,B"
    if len(names) <= _FAULTS_SHOWN and all(_PLAIN_NAME.fullmatch(name) for name in names):
        argument, flags = repr(list(names)), f"--covariate {shlex.quote(','.join(names))}"
    return (
        "If a column of text or dates may affect the variables, adjust for it with "
        f"design=dw.Design(covariates={argument}) ({flags}); if it says whose row it is, give it "
        "as subject=NAME (--subject NAME). "
    )


def _not_numeric(
    header: Header, contents: Contents, columns: Sequence[int], takes_design: bool
) -> ValueError:
    texts = [header.names[column] for column in columns if contents.text[column].dominant]
    adjusting = _covariate_advice(texts) if takes_design else ""
    advice = (
        "leave a column out with --drop, or name it with --labels if it labels the rows. "
        "--drop-text leaves out those that are mostly text"
    )
    if contents.lines is None:
        return ValueError(
            f"These columns are not numeric: {listing([header.names[i] for i in columns])}. "
            f"{adjusting}Drop or convert {'the others' if adjusting else 'them'}; for a file, "
            f"{advice}."
        )
    faults = []
    for column in columns[:_FAULTS_SHOWN]:
        text = contents.text[column]
        lines = listing([contents.lines[row] for row in text.rows], total=text.cells)
        faults.append(f"{header.names[column]!r} (line {lines}: {text.example!r})")
    more = f" and {len(columns) - len(faults)} more" if len(columns) > len(faults) else ""
    return ValueError(
        f"Text or censored cells, not numbers, in {', '.join(faults)}{more}. {adjusting}"
        f"{'Otherwise correct' if adjusting else 'Correct'} them, declare a marker with --missing, "
        f"{advice}. For another layout see --skip, --delimiter, --decimal and --transpose."
    )


def _numbers(
    header: Header, contents: Contents, columns: list[int], options: Options, takes_design: bool
) -> tuple[Cells, list[int]]:
    """The cells and the columns that remain once text has been left out or refused.

    With `takes_design`, a column of text could be given a place in a design.
    """
    text = {i for i, found in contents.text.items() if found.dominant and options.drop_text}
    text &= set(columns)
    if faulty := [column for column in columns if column in contents.text and column not in text]:
        raise _not_numeric(header, contents, faulty, takes_design)
    if text:
        names = [header.names[column] for column in sorted(text)]
        warnings.warn(f"Left out the columns of text: {listing(names, 30)}.", stacklevel=4)
    places = [place for place, column in enumerate(columns) if column not in text]
    cells = dataclasses.replace(contents.cells, markers=marker_numbers(options.missing))
    return cells.take_columns(places), [columns[place] for place in places]


def _unique(named: list[tuple[str, Any]], taken: Sequence[str]) -> dict[str, Sequence[str]]:
    """Columns that are no variables, under names that differ from those of the variables."""
    found: dict[str, Sequence[str]] = {}
    variables = set(taken)
    for name, strings in named:
        name = "row" if name in NO_NAME or UNNAMED_INDEX.match(name) else name
        while name in variables or name in found:
            name += "_"
        found[name] = strings
    return found


def _roles(
    source: Source, options: Options, model: Header | None, aside: list[int]
) -> tuple[list[int], list[int]]:
    """The columns that label the rows, and those that the options leave as variables."""
    header, labels = source.header, _label_columns(source, options)
    if options.labels is None:
        # A column that is asked for is a variable, even if its format marks it as labels.
        wanted = columns_meant(options.keep, header)
        if model is not None:
            wanted = {column for name in model.names for column in header.find(name)}
        labels = [column for column in labels if column not in wanted or not header.names[column]]
        if model is None:
            _announce_labels(source, [column for column in labels if column not in aside])
    (columns,) = selected(options, header)
    spoken_for = {*labels, *aside}
    return labels, [column for column in columns if column not in spoken_for]


def _upright(
    source: Source, options: Options, model: Header | None, carry: bool, design: Sequence[Any]
) -> Table:
    header = source.header
    design_columns, asides = source_asides(source, design, strict=model is None)
    aside = sorted(set(design_columns.values()))
    labels, columns = _roles(source, options, model, aside)
    if model is not None and (matched := match_columns(header, columns, model)) is not None:
        columns, options = matched, dataclasses.replace(options, drop_text=False)
    ranked = _ranked_columns(columns, model) if model and header.named else {}
    spoken_for = {*labels} if options.drop_text else {*labels, *columns}
    others = [i for i in range(len(header.names)) if i not in spoken_for] if carry else []

    contents = source.read([*columns, *aside], [*labels, *others, *ranked, *aside])
    for entry, column in design_columns.items():
        place = len(columns) + aside.index(column)
        asides[entry] = read_aside(header.names[column], contents, column, place, options)
    contents = with_ranks(contents, columns, ranked, header, options)
    offered = columns
    cells, columns = _numbers(header, contents, offered, options, takes_design=model is None)
    if contents.lines is not None:
        _check_names(header, columns)
    levels = {header.names[column]: found for column, found in contents.levels.items()}
    variables = _variables(dataclasses.replace(header, levels=levels), columns, contents)

    beside = [(header.names[column], contents.strings[column]) for column in labels]
    beside += source.index.items()
    row_labels = beside[0][1] if beside else None
    beside += [(header.names[i], contents.strings[i]) for i in sorted({*others} - {*columns})]
    carried = _unique(beside, (model or variables).names) if carry else {}
    word = "row" if contents.lines is None else "line"
    text = header.take(sorted({*offered} - {*columns})).names if header.named else ()
    statements = _left_out(header, {*columns, *labels, *aside})
    return Table(
        cells, variables, row_labels, carried, contents.lines, word, asides, text, statements
    )


def _left_out(header: Header, used: Container[int]) -> tuple[str, ...]:
    """A statement of the variables or columns that have no part, if there are any."""
    unused = [name for column, name in enumerate(header.names) if column not in used]
    names = (
        listing(unused) if header.named else f"{len(unused):,} of {len(header.names):,} variables"
    )
    return (f"Left out of the table: {names}.",) if unused else ()


def _ranked_columns(columns: list[int], model: Header) -> Mapping[int, Sequence[str]]:
    """The columns whose ordered categories the model knows."""
    pairs = zip(columns, model.names) if len(columns) == len(model.names) else ()
    return {column: model.levels[name] for column, name in pairs if name in model.levels}


def _variables_in_rows(source: Source, options: Options) -> tuple[list[int], Header | None]:
    """The columns that hold no sample because they label the rows, and the names that they give."""
    labels = _label_columns(source, options)
    if not labels and source.index and options.labels is None:
        return [], Header.of(next(iter(source.index.values())))
    if not labels and options.labels is None:
        found = find_label_column(source, options, columns_meant(options.drop, source.header))
        labels = [] if found is None else [found]
    if not labels:
        return [], None
    names = Header(tuple(map(as_text, source.read([], labels[:1]).strings[labels[0]])))
    return labels, names


def _aside_row(source: Source, name: str, row: int, samples: list[int], options: Options) -> Aside:
    contents = source.read(samples, samples, np.array([row]))
    strings = [contents.strings[column][0] for column in samples]
    aside = of_cells(name, strings, options, is_typed=contents.lines is None)
    if contents.text:
        return aside
    cells = dataclasses.replace(contents.cells, markers=marker_numbers(options.missing))
    (numbers,) = cells.block(slice(None))
    return Aside(name, aside.strings, np.isnan(numbers), numbers, False)


def _transposed(
    source: Source, options: Options, model: Header | None, carry: bool, design: Sequence[Any]
) -> Table:
    labels, variables = _variables_in_rows(source, options)
    variables = variables or Header.unnamed(source.read([], []).cells.shape[0])
    # The samples of an array have no names to be selected by.
    samples = source.header if source.header.named else Header(())
    rows, columns = selected(options, variables, samples)
    design_rows = locate_asides(design, variables, strict=model is None)
    rows = [row for row in rows if row not in design_rows.values()]
    columns = columns if source.header.named else list(range(len(source.header.names)))
    columns = [column for column in columns if column not in labels]
    if model is not None and (matched := match_columns(variables, rows, model)) is not None:
        rows = matched
    _check_names(variables, rows)
    ascending = np.sort(np.array(rows, int))
    contents = source.read(columns, [], ascending)
    cells, columns = _numbers(source.header, contents, columns, options, takes_design=False)
    cells = cells.take_rows(np.searchsorted(ascending, rows)).transposed()
    row_labels = source.header.take(columns).names if source.header.named else None
    beside = [("", row_labels)] if carry and row_labels else []
    carried = _unique(beside, (model or variables).names)
    numbers = [column + 1 for column in columns]
    asides = {
        entry: _aside_row(source, variables.names[row], row, columns, options)
        for entry, row in design_rows.items()
    }
    header = _variables(variables, rows, contents)
    statements = _left_out(variables, {*rows, *design_rows.values()})
    return Table(cells, header, row_labels, carried, numbers, "column", asides, (), statements)


def arrange(
    source: Source,
    options: Options,
    model: Header | None = None,
    carry: bool = False,
    design: Sequence[Any] = (),
) -> Table:
    """The variables of `source`; or, if it has their names, just those of a `model`, in its order.

    With `carry`, the row labels and all other columns come along as `Table.others`. The columns
    of a `design` become `Table.asides`; for a `model`, those that are there.
    """
    table = (_transposed if options.transpose else _upright)(source, options, model, carry, design)
    if model is None:
        check_distinct(table.names, "the columns")
    return table
