"""Lists of names that are typed out or kept in a file."""

import io
import os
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
