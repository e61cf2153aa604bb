"""One typed column of NumPy, pandas or a Narwhals backend, as numbers or as strings."""

import contextlib
import decimal
import numbers
import operator
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dagw_jax.tables.spelling import as_text

_NUMBERS = (numbers.Real, decimal.Decimal, np.bool_)


class Numbers(NamedTuple):
    """A column's values, with NaN for the missing ones."""

    values: Float[np.ndarray, " n"]
    levels: Sequence[str] = ()  # ordered categories, if the values are their ranks


def is_pandas(value: Any, kind: str) -> bool:
    """Whether `value` is pandas' class `kind`, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, operator.attrgetter(kind)(pandas))


def _items(column: Any) -> list[Any]:
    """The cells as Python objects, with None for the missing ones."""
    if is_pandas(column, "Series"):
        return [None if gone else item for item, gone in zip(column.tolist(), column.isna())]
    if isinstance(column, np.ndarray):
        # As Python objects, dates and durations in nanoseconds would be bare integers.
        return list(column) if column.dtype.kind in "mM" else column.tolist()
    is_fine = getattr(column.dtype, "time_unit", None) == "ns"  # finer than Python's own
    if is_fine and not getattr(column.dtype, "time_zone", None):
        return list(column.to_numpy())
    return column.to_list()


def _known(items: list[Any]) -> list[Any]:
    """With None for each library's mark of a missing cell."""
    pandas = sys.modules.get("pandas")
    marks = {id(np.ma.masked), *((id(pandas.NA), id(pandas.NaT)) if pandas else ())}
    return [None if id(item) in marks else item for item in items]


def _holds_times(items: list[Any]) -> bool:
    """NumPy's dates and durations pass for numbers, which count a unit that is then lost."""
    return any(isinstance(item, (np.datetime64, np.timedelta64)) for item in items)


def _from_objects(items: list[Any]) -> Numbers | None:
    items = [np.nan if item is None else item for item in _known(items)]
    if not all(isinstance(item, _NUMBERS) for item in items) or _holds_times(items):
        return None
    return Numbers(np.array(items, float))


def _from_ordered(items: list[Any], categories: list[Any]) -> Numbers | None:
    """Categories that are numbers keep their values, and others get their ranks."""
    with contextlib.suppress(TypeError, ValueError):
        numbers = {category: float(category) for category in categories}
        return Numbers(np.array([numbers.get(item, np.nan) for item in items], float))
    ranks = {category: rank for rank, category in enumerate(categories)}
    values = np.array([ranks.get(item, np.nan) for item in items], float)
    return Numbers(values, tuple(map(as_text, categories)))


def _from_numpy(column: np.ndarray) -> Numbers | None:
    if column.ndim != 1:
        return None
    if column.dtype.kind in "biuf":
        return Numbers(np.ma.filled(column.astype(float), np.nan))
    if column.dtype.kind not in "OUST" or _holds_times(_items(column)):
        return None
    try:  # an array has one dtype for all of its columns, so its numbers may be held as text
        return _from_objects(_items(column)) or Numbers(np.ma.filled(column.astype(float), np.nan))
    except (TypeError, ValueError):
        return None


def _from_pandas(column: Any) -> Numbers | None:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return Numbers(column.to_numpy().astype(float))
    if is_pandas(column.dtype, "ArrowDtype"):
        import narwhals as nw

        return _from_narwhals(nw.from_native(column.array.__arrow_array__(), series_only=True))
    if is_pandas(column.dtype, "CategoricalDtype"):
        if column.dtype.ordered:
            return _from_ordered(_items(column), column.dtype.categories.tolist())
        if column.notna().any():
            return None
    return _from_objects(_items(column))


def _from_narwhals(column: Any) -> Numbers | None:
    import narwhals as nw

    kind = column.dtype
    if kind.is_integer() and column.implementation.is_pyarrow():  # whose cast refuses to round
        return Numbers(np.asarray(column.to_numpy(), float))
    if kind.is_integer() or kind.is_float() or kind == nw.Boolean:
        return Numbers(np.asarray(column.cast(nw.Float64).to_numpy(), float))
    if kind == nw.Enum:
        return _from_ordered(_items(column), list(kind.categories))
    if kind == nw.Categorical and column.null_count() < len(column):
        native = column.to_native()
        if not (column.implementation.is_pyarrow() and native.type.ordered):
            return None
        return _from_ordered(_items(column), native.combine_chunks().dictionary.to_pylist())
    return _from_objects(_items(column))


def to_numbers(column: Any) -> Numbers | None:
    """None for text, dates and categories without an order."""
    if isinstance(column, np.ndarray):
        return _from_numpy(column)
    return _from_pandas(column) if is_pandas(column, "Series") else _from_narwhals(column)


def to_strings(column: Any, rows: np.ndarray | None = None) -> list[str]:
    """The cells as they would be written, on these `rows` or on all."""
    items = _items(column)
    return list(map(as_text, _known(items if rows is None else [items[row] for row in rows])))


def has_categories(column: Any) -> bool:
    """Whether the column's type says that its cells are levels, whatever they look like."""
    if isinstance(column, np.ndarray):
        return False
    if is_pandas(column, "Series"):
        return is_pandas(column.dtype, "CategoricalDtype") or "dictionary" in str(column.dtype)
    import narwhals as nw

    return column.dtype in (nw.Categorical, nw.Enum)


def as_column(values: Any) -> Any:
    """A list or any library's vector as a typed column, with no cell changed on the way."""
    if is_pandas(values, "Index") or is_pandas(values, "api.extensions.ExtensionArray"):
        return sys.modules["pandas"].Series(values)
    if is_pandas(values, "Series"):
        return values
    if isinstance(values, (list, tuple, range)):
        return np.fromiter(values, object, len(values))
    if hasattr(values, "__arrow_c_array__") and (pyarrow := sys.modules.get("pyarrow")):
        values = pyarrow.chunked_array([pyarrow.array(values)])
    if hasattr(values, "__arrow_c_stream__"):
        import narwhals as nw

        return nw.from_native(values, series_only=True)
    return np.atleast_1d(np.asanyarray(values))
