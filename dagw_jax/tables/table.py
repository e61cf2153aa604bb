"""Arrays and data frames as named columns of numbers."""

import collections
import difflib
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dagw_jax._numerics import listing


class Table(NamedTuple):
    """Numbers with NaN for missing cells. `labels` are a frame's own, and None for an array."""

    values: np.ndarray
    labels: Sequence[Any] | None = None
    row_numbers: Sequence[int] | None = None  # as a file counts them, for messages
    row_word: str = "row"

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names; `x0`, `x1`, ... for an array."""
        if self.labels is None:
            return tuple(f"x{index}" for index in range(self.values.shape[1]))
        return tuple(map(str, self.labels))

    def describe(self, bad: np.ndarray, first_row: int = 0) -> str:
        """The columns and rows of the cells marked in `bad`."""
        names, columns, parts = self.names, np.flatnonzero(bad.any(axis=0)), []
        for column in columns[:8]:
            rows = first_row + np.flatnonzero(bad[:, column])
            rows = rows if self.row_numbers is None else np.asarray(self.row_numbers)[rows]
            parts.append(f"{names[column]!r} ({self.row_word} {listing(rows, 3)})")
        return ", ".join(parts) + (f" and {len(columns) - 8} more" if len(columns) > 8 else "")


def check_distinct(names: Sequence[str], where: str) -> None:
    """Raise if a name is repeated."""
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"Repeated names in {where}: {listing(repeated)}. Make each one unique.")


def unknown_names(unknown: Sequence[str], names: Sequence[str], where: str) -> ValueError:
    """The error for names that match no column, with the nearest ones that do."""
    folded = {name.casefold(): name for name in names}
    parts = []
    for name in unknown[:8]:
        near = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
        parts.append(repr(name) + (f" (did you mean {folded[near[0]]!r}?)" if near else ""))
    more = f" and {len(unknown) - 8} more" if len(unknown) > 8 else ""
    return ValueError(
        f"Unknown names in {where}: {', '.join(parts)}{more}. The columns are {listing(names)}."
    )


def _not_numeric(names: Sequence[str]) -> ValueError:
    return ValueError(f"These columns are not numeric: {listing(names)}. Drop or convert them.")


def _from_frame(data: Any) -> Table | None:
    if not hasattr(data, "columns"):
        return None
    import narwhals as nw

    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.DataFrame):
        check_distinct([str(label) for label in data.columns], "the columns")
        data = data.infer_objects()
    frame = nw.from_native(data, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return None
    schema = frame.schema
    unusual = [label for label, kind in schema.items() if not kind.is_numeric()]
    empty = {label for label in unusual if frame.get_column(label).null_count() == len(frame)}
    if text := [str(x) for x in unusual if x not in empty and schema[x] != nw.Boolean]:
        raise _not_numeric(text)
    values = np.full(frame.shape, np.nan, order="F")
    for index, column in enumerate(frame.iter_columns()):
        if column.name not in empty:
            values[:, index] = column.cast(nw.Float64).to_numpy()
    return Table(values, frame.columns)


def as_table(data: Any) -> Table:
    """`data` as a `Table`. A numeric array is not copied, so a memory map stays on disk."""
    if isinstance(data, Table):
        return data
    if (table := _from_frame(data)) is not None:
        return table
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    values = np.asarray(data)
    if values.ndim != 2:
        raise ValueError(
            f"The data have shape {values.shape}. Give an array or data frame with one row an "
            "observation and one column a variable."
        )
    if values.dtype.kind in "biuf":
        return Table(values)
    numbers, text = np.empty(values.shape), []
    for index, name in enumerate(Table(values).names):
        try:
            if values.dtype.kind not in "OUS":
                raise TypeError
            numbers[:, index] = values[:, index].astype(float)
        except (TypeError, ValueError):
            text.append(name)
    if text:
        raise _not_numeric(text)
    return Table(numbers)


def locate(entries: Sequence[Any], table: Table, where: str) -> np.ndarray:
    """The column index of each name or index. A frame's integer labels come before positions."""
    names = table.names
    index: dict[Any, int] = {i: i for i in range(len(names))}
    index |= {name: i for i, name in enumerate(names)}
    index |= {label: i for i, label in enumerate(table.labels or ())}
    entries = entries.tolist() if hasattr(entries, "tolist") else list(entries)
    if unknown := [str(entry) for entry in entries if entry not in index]:
        raise unknown_names(unknown, names, where)
    return np.array([index[entry] for entry in entries], int)


def aligned(data: Any, names: Sequence[str], named: bool) -> Table:
    """New data with the columns `names`: by name if both sides have names, else by position."""
    if not hasattr(data, "columns") and not isinstance(data, Table) and np.ndim(data) == 1:
        data = data.to_frame().T if hasattr(data, "to_frame") else np.asarray(data)[None]
    if named and hasattr(data, "columns"):
        used = [label for label in data.columns if str(label) in set(names)]
        data = data[used] if used and len(used) < len(data.columns) else data
    table = as_table(data)
    if named and table.labels is not None:
        present = set(table.names)
        if absent := [name for name in names if name not in present]:
            raise ValueError(
                f"The data lack the columns {listing(absent)}. Add them, with empty cells for "
                "values to predict."
            )
        table = table._replace(values=table.values[:, locate(names, table, "the model")])
    elif table.values.shape[1] != len(names):
        raise ValueError(f"The data have {table.values.shape[1]} columns, not {len(names)}.")
    table = table._replace(values=np.array(table.values, float), labels=names)
    if (infinite := np.isinf(table.values)).any():
        raise ValueError(f"Infinite values in {table.describe(infinite)}. Remove them.")
    return table
