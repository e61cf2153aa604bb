"""Which column of a transposed table names the variables."""

import re
import shlex
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from dagw_jax.tables.notation import Notation, holds_value
from dagw_jax.tables.options import Options
from dagw_jax.tables.source import Matrix, Source

IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(ids?|index|names?|entrez|symbol)|(gene|probe|feature|variable|row)(id)?s?)"
    r"|.*[a-z]I[Dd]|Unnamed: \d+|"
)
"""Names that people give to a column of identifiers."""

_COLUMNS_COMPARED = 8
_FEWEST_IN_SEQUENCE = 6  # fewer values are too often in order by chance


def _is_text(cells: Sequence[str], notation: Notation) -> bool:
    return any(not holds_value(cell) and not notation.is_missing(cell) for cell in cells)


def _is_whole(cell: str) -> bool:
    return cell.lstrip("-").isdigit()


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", name)


def _holds_identifiers(source: Source, columns: Mapping[int, Sequence[str]]) -> bool:
    """Whether a first column of numbers names the rows. Raises if it may as well be a sample."""
    names, first = source.header.names, list(columns[0])
    if source.header.named and len(names) > 1:
        if _stem(names[0]) in map(_stem, names[1:]):
            return False
        if IDENTIFIER.fullmatch(names[0]):
            return True
    if len(set(first)) < len(first) or len(first) < 3 or len(names) < 2:
        return False
    steps = np.sign(np.diff([Notation("," if "," in c else ".").value(c) or 0 for c in first]))
    in_sequence = len(first) >= _FEWEST_IN_SEQUENCE and abs(steps.sum()) == len(steps)
    whole = all(map(_is_whole, first))
    others = [cell for column, cells in columns.items() if column for cell in cells]
    if whole and not all(_is_whole(cell) for cell in others if holds_value(cell)):
        return True
    if in_sequence or (whole and source.header.named):
        raise ValueError(
            f"The first column, {names[0]!r}, could name the variables or be a sample. Set "
            f"--labels {shlex.quote(names[0])} or --no-labels."
        )
    if source.header.named and len(names) > 2 and len(set(map(_stem, names[1:]))) == 1:
        warnings.warn(
            f"The first column, {names[0]!r}, is not named like the others, but was read as a "
            f"sample. If it names the variables, set --labels {shlex.quote(names[0])}.",
            stacklevel=2,
        )
    return False


def find_label_column(source: Source, options: Options, dropped: set[int]) -> int | None:
    """The first column, if it holds text or identifiers; or text that follows `dropped` ones."""
    width = len(source.header.names)
    if not width or (isinstance(source, Matrix) and not source.header.named):
        return None
    leading = next((column for column in range(width) if column not in dropped), 0)
    columns = source.read([], sorted({leading, *range(min(width, _COLUMNS_COMPARED))})).strings
    notation = Notation.declaring(options.missing)
    for column in leading, 0:
        if _is_text(columns[column], notation):
            return column
    if not (0 in dropped and not IDENTIFIER.fullmatch(source.header.names[0])) and (
        _holds_identifiers(source, columns)
    ):
        warnings.warn(
            f"The numbers in the first column, {source.header.names[0]!r}, were taken as the "
            "variables' names. If they are a sample, set --no-labels.",
            stacklevel=2,
        )
        return 0
    return None
