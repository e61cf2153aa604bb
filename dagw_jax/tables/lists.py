"""Lists of names that are typed out or kept in a file."""

import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from dagw_jax.tables import text
from dagw_jax.tables.names import Header, unescaped


def is_file(value: str | os.PathLike[str]) -> bool:
    """Whether `value` names a file or a pipe. A list of names may be no valid path at all."""
    return os.path.exists(value) and not os.path.isdir(value)


def read_lines(path: str | os.PathLike[str]) -> list[str]:
    """The lines of a small text file, in any encoding."""
    content = Path(path).read_bytes()
    return list(text.TextFile.detect(lambda: io.BytesIO(content), None).lines())


def split_names(lines: list[str], header: Header) -> list[list[str]]:
    """The names on each line that is not empty, separated by commas, tabs or semicolons."""
    rows = []
    for line in filter(None, map(str.strip, lines)):
        if header.find(line):  # one whole name needs no quotes, whatever it holds
            rows.append([line])
            continue
        mark = next((mark for mark in "\t;" if mark in line and "," not in line), ",")
        rows += [list(filter(None, cells)) for _, cells in text.split([line], mark, False)]
    return [list(map(unescaped, names)) for names in rows]


def read_lists(value: str, header: Header) -> list[list[str]]:
    """Lines of names, from the file `value` or from `value` itself."""
    if is_file(value):
        return split_names(read_lines(value), header)
    if "," not in value and not header.find(value):
        raise ValueError(f"{value!r} is neither a file nor a comma-separated list of columns.")
    return split_names(value.split("\n"), header)


def _delimiter(lines: list[str], width: int) -> str:
    """The mark that splits the first row into `width` cells or more. Commas may be decimal."""
    for mark in "\t;":
        _, cells = next(text.split(lines, mark, False), (0, []))
        if len(cells) >= width:
            return mark
    return ","


def read_records(value: str, titles: Sequence[str]) -> list[list[str]]:
    """The cells under `titles` on each line of the file `value`, or of `value` itself.

    Under a header that has those titles, there may be other columns, and any order.
    """
    lines = read_lines(value) if is_file(value) else value.split("\n")
    mark = _delimiter(lines, len(titles))
    rows = [cells for _, cells in text.split(lines, mark)]
    found = [cell.lower() for cell in rows[0]] if rows else []
    if set(titles) <= set(found):
        rows = rows[1:]
    else:
        found = list(titles)
    places = [found.index(title) for title in titles]
    for cells in rows:
        padded = cells + [""] * len(found)
        if any(cells[len(found) :]) or not all(padded[place] for place in places):
            form = f"one cell for each of {','.join(titles)}"
            if is_file(value):
                raise ValueError(f"{value} has the line {mark.join(cells)!r}. Give it {form}.")
            raise ValueError(f"{value!r} is neither a file nor a line with {form}.")
    if not rows:
        warnings.warn(f"{value} holds no entry.", stacklevel=2)
    return [[unescaped(cells[place]) for place in places] for cells in rows]
