"""New data for a model as a `Source`: a table, a list of rows or a single row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from dagw_jax.tables.columns import is_pandas
from dagw_jax.tables.frames import as_source, matrix_source
from dagw_jax.tables.names import Header, name_of
from dagw_jax.tables.source import Source


def _fields(row: Any) -> Mapping[Any, Any]:
    """The cells of a row by name, if it has names."""
    if isinstance(row, Mapping) or is_pandas(row, "Series"):
        return {name_of(label): cell for label, cell in row.items()}
    return row._asdict() if hasattr(row, "_asdict") else {}


def _named_rows(data: Sequence[Any], names: Sequence[str]) -> Source | None:
    """Rows that each have names, unless their positions have to decide."""
    rows = [data] if hasattr(data, "_asdict") else data
    fields = list(map(_fields, rows))
    if not fields or not all(fields):
        return None
    shared = [name for name in fields[0] if all(name in row for row in fields)]
    # A named tuple renames a field that is no identifier, and a plain Series only counts its cells.
    counted = is_pandas(getattr(rows[0], "index", None), "RangeIndex")
    if (counted or isinstance(rows[0], tuple)) and not set(names) <= set(shared):
        return None
    return as_source({name: np.array([row[name] for row in fields], object) for name in shared})


def rows_source(data: Any, names: Sequence[str]) -> Source:
    """As `as_source`, for new data on the variables `names`, which may also be rows or one row."""
    data = list(data) if isinstance(data, range) else data
    if isinstance(data, (list, tuple)) and (source := _named_rows(data, names)):
        return source
    dims = getattr(data, "dims", None)
    if isinstance(dims, tuple) and dims and dims[-1] in getattr(data, "indexes", ()):
        return matrix_source(np.atleast_2d(data), Header.of(data.indexes[data.dims[-1]]))  # xarray
    if is_pandas(data, "Series"):
        return as_source(data.to_frame().T)
    if isinstance(data, (np.void, np.ma.mvoid)):
        return matrix_source(np.ma.atleast_1d(data))
    if isinstance(data, (list, tuple)) and not any(np.ndim(item) for item in data):
        masked = any(item is np.ma.masked for item in data)
        return matrix_source(np.array([data], object if masked else None))
    if len(getattr(data, "shape", ())) == 1 and not getattr(data.dtype, "names", None):
        row = data.toarray() if scipy.sparse.issparse(data) else np.asanyarray(data)
        return matrix_source(row[None])
    return as_source(data)
