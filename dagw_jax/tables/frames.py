"""Arrays, sparse matrices, data frames, AnnData and single rows, as a `Source`."""

import dataclasses
import json
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from dagw_jax.tables.columns import as_column, has_categories, is_pandas, to_numbers, to_strings
from dagw_jax.tables.names import Header, check_distinct, name_of
from dagw_jax.tables.source import Contents, Matrix, Source, Text
from dagw_jax.tables.spelling import EXACT_INTEGERS
from dagw_jax.tables.table import Cells

UNNAMED_INDEX = re.compile(r"__index_level_\d+__")  # as Arrow stores a pandas index


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """A `Source` whose columns each have a type of their own."""

    header: Header
    height: int
    fetch: Callable[[Sequence[int]], Iterable[Any]]  # these columns, in increasing order
    index: Mapping[str, Sequence[Any]] = dataclasses.field(default_factory=dict)
    label_columns: Sequence[int] = ()
    annotations: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    original: Callable[[int], Any] | None = None  # a column in its own type, if `fetch` converts it

    def read(
        self, numeric: Sequence[int], textual: Sequence[int], rows: np.ndarray | None = None
    ) -> Contents:
        places, as_strings = {column: place for place, column in enumerate(numeric)}, set(textual)
        wanted = sorted({*numeric, *textual})
        fetched = self.fetch(wanted)
        values = np.empty((self.height, len(numeric)), order="F")
        strings, text, levels, categories = {}, {}, {}, set()
        for position, column in zip(wanted, fetched):
            if position in as_strings:
                original = column if self.original is None else self.original(position)
                strings[position] = to_strings(original, rows)
                if has_categories(original):
                    categories.add(position)
            if position not in places:
                continue
            if (numbers := to_numbers(column)) is None:
                values[:, places[position]], text[position] = np.nan, Text(self.height, True)
            else:
                values[:, places[position]] = numbers.values
                if numbers.levels:
                    levels[position] = numbers.levels
        cells = Cells(values) if rows is None else Cells(values).take_rows(rows)
        return Contents(cells, strings, text, levels, categories=categories)


def _picker(columns: Callable[[], Iterable[Any]]) -> Callable[[Sequence[int]], Iterable[Any]]:
    """A `Frame.fetch` that passes over the columns once: a look-up by name may take as long."""

    def fetch(wanted: Sequence[int]) -> Iterable[Any]:
        chosen = set(wanted)
        return (column for position, column in enumerate(columns()) if position in chosen)

    return fetch


def _several_tables(what: str) -> ValueError:
    return ValueError(
        f"The data {what}, as several series or groups would. Stack them into one table, add a "
        "column that says whose row each is, and name it in design=dw.Design(subject=...) "
        "(--subject). For frames, pd.concat(frames, keys=range(len(frames)), names=['series']) "
        "gives the subject 'series'."
    )


def matrix_source(
    matrix: Any, header: Header | None = None, index: Mapping[str, Sequence[Any]] | None = None
) -> Source:
    """An array or a sparse matrix. Numbers are not copied, so a memory map stays on disk."""
    if not scipy.sparse.issparse(matrix) and not np.ma.isMaskedArray(matrix):
        matrix = np.asarray(matrix)
    if matrix.ndim == 1 and matrix.dtype.names:
        fields = matrix.dtype.names
        return Frame(
            Header.of(fields), len(matrix), lambda wanted: (matrix[fields[i]] for i in wanted)
        )
    if matrix.ndim == 3:
        raise _several_tables(f"have shape {matrix.shape}")
    if matrix.ndim != 2:
        raise ValueError(
            f"The data have shape {matrix.shape}. Give an array or data frame with one row an "
            "observation and one column a variable."
        )
    header, index = header or Header.unnamed(matrix.shape[1]), index or {}
    if scipy.sparse.issparse(matrix):
        if matrix.dtype.kind not in "biuf":
            raise ValueError(f"The sparse matrix holds {matrix.dtype}. Give real numbers.")
        return Matrix(scipy.sparse.csr_array(matrix), header, index)
    if matrix.dtype.kind in "biuf" and not np.ma.is_masked(matrix):
        return Matrix(np.asarray(matrix), header, index)
    return Frame(header, len(matrix), lambda wanted: (matrix[:, i] for i in wanted), index)


def _pandas_source(frame: Any) -> Source:
    header = Header.of(frame.columns)
    index = {} if is_pandas(frame.index, "RangeIndex") else {"": frame.index}
    plain = all(isinstance(t, np.dtype) and t.kind in "biuf" and t.isnative for t in frame.dtypes)
    levels = {
        name_of(name): frame.index.get_level_values(level).to_series()
        for level, name in enumerate(frame.index.names)
        if name is not None
    }
    if plain:
        return Matrix(frame.to_numpy(float), header, index, (), levels, lambda i: frame.iloc[:, i])
    fetch = _picker(lambda: (part for _, part in frame.items()))
    return Frame(header, len(frame), fetch, index, annotations=levels)


def arrow_source(schema: Any, height: int, load: Callable[[Sequence[int]], Any]) -> Source:
    """Arrow columns, which `load` returns as a table. A stored pandas index labels the rows."""
    import narwhals as nw

    header = Header.of(schema.names)
    check_distinct(header.names, "the columns")
    about = json.loads((schema.metadata or {}).get(b"pandas", "{}"))
    stored = about.get("index_columns", [])
    labels = [
        i for i, name in enumerate(header.names) if name in stored or UNNAMED_INDEX.match(name)
    ]
    index = {}
    for entry in stored:  # pandas stores evenly spaced labels as their range
        if isinstance(entry, dict) and entry.get("kind") == "range":
            span = range(entry["start"], entry["stop"], entry["step"])
            if len(span) == height and (entry["name"] or span != range(height)):
                index[str(entry["name"] or "")] = span
    # Arrow turns every label into text, but pandas notes what they were.
    if [kind.get("numpy_type") for kind in about.get("column_indexes", [])] in (
        ["int64"],
        ["float64"],
    ):
        numbered = tuple(name for name in header.names if re.fullmatch(r"-?\d+(\.\d+)?", name))
        header = dataclasses.replace(header, numbered=numbered)

    def fetch(wanted: Sequence[int]) -> Iterable[Any]:
        columns = load(wanted).columns
        return (nw.from_native(column, series_only=True) for column in columns)

    return Frame(header, height, fetch, index, labels)


def _other_frame(data: Any) -> Source | None:
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(
        data, (pyarrow.Table, pyarrow.RecordBatch, pyarrow.RecordBatchReader)
    ):
        table = pyarrow.table(data)
        return arrow_source(table.schema, table.num_rows, table.select)
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if isinstance(frame, nw.DataFrame):
        header = Header.of(frame.columns)
        labels = [i for i, name in enumerate(header.names) if UNNAMED_INDEX.match(name)]
        return Frame(header, len(frame), _picker(frame.iter_columns), {}, labels)
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "column_names") and pyarrow:
        return _other_frame(pyarrow.table(data))
    if hasattr(data, "columns") and np.shape(data)[1:] == (len(data.columns),):
        return matrix_source(data, Header.of(data.columns))
    return None


def _mapping_source(columns: Mapping[Any, Any]) -> Source:
    if {len(getattr(column, "shape", ())) for column in columns.values()} == {2}:
        raise _several_tables("are a dict of tables")
    if any(is_pandas(column, "Series") for column in columns.values()):
        return _pandas_source(sys.modules["pandas"].DataFrame(columns))  # which aligns their rows
    given = list(columns.values())
    arrays = [np.atleast_1d(np.asanyarray(column)) for column in given]
    if len(heights := set(map(len, arrays))) != 1:
        raise ValueError(f"The columns have the lengths {sorted(heights)}. Give them one length.")
    return Frame(
        Header.of(columns),
        heights.pop(),
        lambda wanted: (arrays[i] for i in wanted),
        original=lambda i: as_column(given[i]),
    )


def _stacked(rows: Sequence[Any]) -> Any:
    """A list of rows as one array that keeps their masks."""
    shapes = {np.shape(row) for row in rows}
    if {len(shape) for shape in shapes} == {2}:
        raise _several_tables("are a list of tables")
    if len(shapes) > 1:
        raise ValueError("The rows differ in length. Give each one a value for every column.")
    if any(map(np.ma.isMaskedArray, rows)):
        return np.ma.array(rows)
    matrix = np.asarray(rows)
    may_be_rounded = matrix.dtype.kind == "f" and np.any(abs(matrix) >= EXACT_INTEGERS)
    return np.array(rows, object) if may_be_rounded else matrix


def as_source(data: Any) -> Source:
    """Any table that Python holds."""
    if isinstance(data, (str, bytes)) or hasattr(data, "__fspath__"):
        raise ValueError("The data are a path. Read the file with dagw_jax.read_table(path) first.")
    if isinstance(data, np.ndarray) or scipy.sparse.issparse(data):
        return matrix_source(data)
    if is_pandas(data, "DataFrame"):
        return _pandas_source(data)
    if hasattr(data, "var_names") and hasattr(data, "obs_names"):
        return annotated_source(
            data.X, data.var_names, data.obs_names, "", getattr(data, "obs", {})
        )
    if isinstance(data, Mapping):
        return _mapping_source(data)
    if isinstance(data, (list, tuple)):
        return matrix_source(_stacked(data))
    return _other_frame(data) or matrix_source(data)


def annotated_source(
    matrix: Any,
    variables: Sequence[str],
    observations: Sequence[str],
    label_name: str,
    annotations: Any,
) -> Source:
    """The matrix X of an AnnData, with the names of its variables and observations, and `obs`."""
    if matrix is None:
        raise ValueError("The AnnData has no X. Set it, for example to one of its layers.")
    matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix
    if matrix.shape != (len(observations), len(variables)):
        raise ValueError("The AnnData's X does not match its names. Write it again.")
    source: Any = matrix_source(matrix, Header.of(variables), {label_name: observations})
    return dataclasses.replace(source, annotations=dict(annotations.items()))
