"""Which columns `keep` and `drop` mean: names, lists, files of names and patterns."""

import fnmatch
import os
import re
from collections.abc import Sequence
from typing import Any

from dagw_jax.tables.lists import is_file, read_lines, split_names
from dagw_jax.tables.names import Header, unknown_names
from dagw_jax.tables.options import Options


def _matches(term: Any, header: Header) -> list[int]:
    """The columns that one name, position or pattern means. A name is never taken for a pattern."""
    if not isinstance(term, re.Pattern):
        if (found := header.find(term)) or not isinstance(term, str) or not set(term) & set("*?["):
            return found
        term = re.compile(r"\A" + fnmatch.translate(term))
    return [column for column, name in enumerate(header.names) if term.search(name)]


def _terms(entry: Any, names: Header) -> list[Any]:
    """One entry of `keep` or `drop` as single names, positions and patterns."""
    if not isinstance(entry, (str, os.PathLike)) or (isinstance(entry, str) and names.find(entry)):
        return [entry]
    lines = read_lines(entry) if isinstance(entry, os.PathLike) or is_file(entry) else [entry]
    return [term for row in split_names(lines, names) for term in row] or [str(entry)]


def columns_meant(entries: Sequence[Any], header: Header) -> set[int]:
    """The columns that `entries` mean, without regard to those that mean none."""
    terms = (term for entry in entries for term in _terms(entry, header))
    return {column for term in terms for column in _matches(term, header)}


def _named_columns(entries: Sequence[Any], axes: Sequence[Header], flag: str) -> list[set[int]]:
    """For each of the `axes`, the columns that `entries` mean. A term goes to the first it fits."""
    names = Header(tuple(name for header in axes for name in header.names))
    found: list[set[int]] = [set() for _ in axes]
    unknown = []
    for term in (term for entry in entries for term in _terms(entry, names)):
        for header, columns in zip(axes, found):
            if matched := _matches(term, header):
                columns.update(matched)
                break
        else:
            unknown.append(term.pattern if isinstance(term, re.Pattern) else term)
    if unknown:
        raise unknown_names(unknown, names.names, flag)
    return found


def selected(options: Options, *axes: Header) -> list[list[int]]:
    """For each of the `axes`, the columns that the options leave in, in their own order."""
    kept = _named_columns(options.keep, axes, "--keep")
    dropped = _named_columns(options.drop, axes, "--drop")
    return [
        sorted((keep or set(range(len(header.names)))) - drop)
        for header, keep, drop in zip(axes, kept, dropped)
    ]
