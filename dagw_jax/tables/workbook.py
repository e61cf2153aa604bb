"""The sheet of an xlsx workbook that holds the table, with its numbers still typed."""

import collections
import contextlib
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from dagw_jax._extras import require
from dagw_jax._numerics import listing
from dagw_jax.tables.damage import check_unpacked_size, parsing
from dagw_jax.tables.layout import Rows
from dagw_jax.tables.notation import Typed, Uncalculated, holds_value
from dagw_jax.tables.text import Opener, Row, chunks

_KIND = "xlsx workbook"
_MOST_ROWS = 2**20  # of the format
_SAMPLE_ROWS = 100
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >/]")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_MERGED_DOWN = re.compile(rb"""mergeCell ref=["'](([A-Z]+)\d+:\2\d+)["']""")
_LONGEST_TAG = 64  # bytes, of the three above
_NOTES = re.compile(r"(?i)\W*(read.?me|notes?|info|about|legend|description|metadata)\W*")

Addresses = dict[tuple[int, int], str]  # by line and position


def _cell(value: Any) -> str:
    if isinstance(value, (int, float)) and not isinstance(value, bool):
        return Typed(repr(value))
    return "" if value is None else str(value).strip()


def _stored_rows(sheet: Any, values_only: bool = True) -> Iterator[tuple[int, Any]]:
    with parsing(_KIND):
        sheet.reset_dimensions()  # some programs record a wrong extent
        for line, cells in enumerate(sheet.iter_rows(values_only=values_only), 1):
            if line > _MOST_ROWS:
                raise ValueError("a row lies beyond the last")
            yield line, cells


def _rows(sheet: Any, formulas: Addresses) -> Iterator[Row]:
    for line, values in _stored_rows(sheet):
        cells = list(map(_cell, values))
        if formulas:
            found = (formulas.get((line, position)) for position in range(len(cells)))
            cells = [Uncalculated(place) if place else cell for place, cell in zip(found, cells)]
        if any(cells):
            yield line, cells


def _choose_sheet(book: Any, title: str | None) -> Any:
    """The sheet that was asked for, or else the only visible one that holds a table."""
    sheets = [sheet for sheet in book.worksheets if title in (None, sheet.title)]
    samples = {sheet: list(itertools.islice(_rows(sheet, {}), _SAMPLE_ROWS)) for sheet in sheets}
    filled = [sheet for sheet in sheets if samples[sheet]]

    def holds_numbers(sheet: Any) -> bool:
        rows = [cells for _, cells in samples[sheet]]
        return len(rows) > 1 and 2 * sum(any(map(holds_value, row)) for row in rows) >= len(rows)

    candidates = filled
    for is_likelier in (
        lambda sheet: sheet.sheet_state == "visible" and not _NOTES.fullmatch(sheet.title),
        holds_numbers,
    ):
        candidates = list(filter(is_likelier, candidates)) or candidates
    if len(candidates) != 1:
        raise ValueError(f"Choose a sheet with data by --sheet: {listing(book.sheetnames)}.")
    if others := [sheet.title for sheet in filled if sheet is not candidates[0]]:
        warnings.warn(
            f"Read the sheet {candidates[0].title!r}, not {listing(others)}. --sheet chooses.",
            stacklevel=2,
        )
    return candidates[0]


def _without_results(values: Any, formulas: Any, recalculates: bool) -> Addresses:
    """The formulas of a sheet that were never calculated.

    A program that writes formulas leaves out their results, or writes zeros and asks the next
    spreadsheet that opens the file to recalculate.
    """
    found: Addresses = {}
    zeros: dict[int, Addresses] = collections.defaultdict(dict)
    supplied = set()  # the columns in which the writer gave results
    for (line, results), (_, cells) in zip(*(_stored_rows(s, False) for s in (values, formulas))):
        for position, (result, cell) in enumerate(zip(results, cells)):
            if cell.data_type != "f":
                continue
            if result.value is None and result.data_type != "str":
                found[line, position] = cell.coordinate
            elif recalculates and result.value == 0 and result.data_type == "n":
                zeros[position][line, position] = cell.coordinate
            else:
                supplied.add(position)
    for position, addresses in zeros.items():
        if position not in supplied:
            found |= addresses
        else:
            warnings.warn(
                f"The formulas in {listing(list(addresses.values()), 5)} were read as 0, but may "
                "never have been calculated. Open the workbook, recalculate and save it.",
                stacklevel=2,
            )
    return found


class _Features(NamedTuple):
    """What a workbook has in any of its sheets."""

    has_formulas: bool
    recalculates: bool  # whether it asks the next spreadsheet to
    merged: list[str]  # ranges within one column


def _inspect(opener: Opener) -> _Features:
    """Check the archive, and find what openpyxl does not tell of a sheet that it streams."""
    has_formulas = recalculates = False
    merged: list[str] = []
    with opener() as stream, zipfile.ZipFile(stream) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise ValueError("it is another kind of zip archive, whose table must be unpacked")
        check_unpacked_size(sum(entry.file_size for entry in archive.infolist()))
        for entry in archive.infolist():
            end = b""
            for chunk in chunks(lambda entry=entry: archive.open(entry)):  # type: ignore[misc]
                has_formulas |= bool(_FORMULA_TAG.search(end + chunk))
                recalculates |= bool(_RECALCULATE.search(end + chunk))
                merged += [found[1].decode() for found in _MERGED_DOWN.finditer(end + chunk)]
                end = chunk[-_LONGEST_TAG:]
    return _Features(has_formulas, recalculates, list(dict.fromkeys(merged)))


@contextlib.contextmanager
def open_sheet(opener: Opener, title: str | None) -> Iterator[Rows]:
    """The rows of the sheet with this title, or else of the one that holds the table."""
    openpyxl = require("openpyxl", "tables")
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which go unused

        def load(results: bool) -> Any:
            with parsing(_KIND):
                stream = stack.enter_context(opener())
                return openpyxl.load_workbook(stream, read_only=True, data_only=results)

        with parsing(_KIND):
            has_formulas, recalculates, merged = _inspect(opener)
        if merged:  # an empty cell among the targets would say that nothing was set
            warnings.warn(
                f"The workbook has the merged cells {listing(merged, 5)}, whose rows below the "
                "first count as empty. If they lie in the table, unmerge them and fill each row.",
                stacklevel=2,
            )
        sheet, formulas = _choose_sheet(load(results=True), title), {}
        if has_formulas:
            formulas = _without_results(sheet, load(results=False)[sheet.title], recalculates)
        yield lambda: _rows(sheet, formulas)
