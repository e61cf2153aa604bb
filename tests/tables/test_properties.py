"""Random tables in random dialects come back whole, and damaged files give a clear error."""

import csv
import functools
import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import dagw_jax as dw
from dagw_jax.cli.writing import write_csv
from tests.damage import damaged, rezipped

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

AWKWARD = ["NA", "007", "dose, mg", "Größe", 'say "x"', "a b", "PAR1", "-log10p", "a;b", "true"]
LETTERS = st.text("abcXYZ019_.-+ ,;'\"|äß&#", max_size=6)
NAMES = st.sampled_from(AWKWARD) | LETTERS.map(lambda text: f"v{text}".strip())
NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(float)


def read(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table").write_bytes(content)
        table = dw.read_table(path, **options)
        return table.names, np.array(table.values), table.row_labels


@st.composite
def frames(draw, cells=NUMBERS):
    names = ["first", *draw(st.lists(NAMES, min_size=2, max_size=5, unique=True))]
    row = st.lists(cells | st.just(np.nan), min_size=len(names) - 1, max_size=len(names) - 1)
    rows = draw(st.lists(row, min_size=2, max_size=9))
    # The first column shows the decimal mark, so that no dialect leaves it open.
    values = np.column_stack([0.25 + np.arange(len(rows)), rows])
    return pd.DataFrame(values, [f"r{i}" for i in range(len(rows))], names)


@given(frames(), st.data())
def test_text_tables_come_back_exactly(frame, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, marker = pick(",", ";", "\t", " ", "|"), pick("NA", "*", "-99999", "")
    marker = marker or "NA" * (delimiter == " ")
    decimal, transpose = pick(".", ","), pick(False, False, True)
    corner = pick("gene") if transpose else pick(None, '""', "R")
    labelled = corner is not None
    if corner == "R" and frame.iloc[:, -1].isna().all():
        marker = marker or "NA"  # an empty last column could as well be trailing delimiters

    def spelled(value):
        return marker if np.isnan(value) else repr(value).replace(".", decimal)

    stored = frame.T if transpose else frame
    rows = [[corner.strip('"')] * (corner != "R") + list(stored) if labelled else list(stored)]
    rows += [
        [label] * labelled + list(map(spelled, row))
        for label, row in zip(stored.index, stored.to_numpy().tolist())
    ]
    buffer, quoting = io.StringIO(), pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    quoting = csv.QUOTE_ALL if delimiter == " " and corner == '""' else quoting
    csv.writer(buffer, delimiter=delimiter, quoting=quoting).writerows(rows)
    lines = buffer.getvalue().splitlines()
    lines = [line + pick("", delimiter) * (corner != "R") for line in lines]
    lines.insert(2, pick("", delimiter * 2))
    top = pick([], ["Results", ""], ["# made by hand"], [f"sep={delimiter}"] * (delimiter != " "))
    text = pick("\n", "\r\n", "\r").join([*top, *lines, *pick([], [""])])
    raw = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"))
    # Decimal commas between spaces can split as well as the spaces do, if few cells are filled.
    told = delimiter if (delimiter, decimal) == (" ", ",") and frame.isna().any(axis=None) else None
    content = gzip.compress(raw) if pick(False, True) else raw
    names, values, labels = read(content, transpose=transpose, missing=marker, delimiter=told)
    assert list(names) == list(frame)
    np.testing.assert_array_equal(
        values, frame.replace(-99999.0, np.nan) if marker == "-99999" else frame
    )
    assert list(labels) == list(frame.index) if labelled else labels is None


def written(frame, kind):
    stream = io.BytesIO()
    if kind == "npy":
        np.save(stream, frame.to_numpy())
    elif kind == "parquet":
        frame.to_parquet(stream, write_page_checksum=True)
    elif kind == "xlsx":
        frame.to_excel(stream, engine="openpyxl")
    elif kind == "h5ad":
        with tempfile.TemporaryDirectory() as folder:
            annotated = anndata.AnnData(frame)
            annotated.X = scipy.sparse.csr_matrix(annotated.X)
            annotated.write_h5ad(path := Path(folder) / "table.h5ad")
            return path.read_bytes()
    else:
        text = frame.to_csv().encode()
        return gzip.compress(text, mtime=0) if kind == "gzip" else text
    return stream.getvalue()


@given(
    frames(st.floats(-1e300, 1e300)),
    st.sampled_from(["npy", "parquet", "xlsx"]),
    st.booleans(),
)
def test_typed_tables_come_back(frame, kind, transpose):
    names, values, _ = read(written(frame.T if transpose else frame, kind), transpose=transpose)
    assert kind == "npy" or list(names) == list(frame)
    np.testing.assert_allclose(values, frame, rtol=1e-15 * (kind == "xlsx"))  # it keeps 16 digits


@given(
    st.lists(
        st.text("ab'=+-@,\" β1", min_size=1, max_size=4).map(lambda s: s.strip() + "x"),
        max_size=4,
        unique=True,
    )
)
def test_the_commands_own_csv_gives_its_names_back(names):
    names = ["first", "second", *names]
    with tempfile.TemporaryDirectory() as folder:
        write_csv(path := Path(folder) / "table", names, [[0.5] * len(names)] * 3)
        assert list(dw.read_table(path).names) == names


FRAME = pd.DataFrame(dw.simulate(3, 5).data.round(6), list("vwxyz"), ["age", "dose", "β"])


@functools.cache
def sample_file(kind):
    return written(FRAME, kind)


def read_or_refuse(content, **options):
    try:
        return read(content, **options)
    except ValueError as error:
        # The product's own errors are sentences, and never one of a library's kinds.
        assert type(error).__module__ in ("builtins", "dagw_jax.tables.damage")
        assert not isinstance(error, UnicodeError) and str(error).endswith("."), error
        return None


@pytest.mark.parametrize("kind", ["csv", "gzip", "xlsx", "parquet", "npy"])
@given(data=st.data())
def test_a_damaged_file_gives_its_table_or_a_clear_error(kind, data):
    content = data.draw(damaged(sample_file(kind)))
    found = read_or_refuse(content, transpose=kind == "csv" and data.draw(st.booleans()))
    # The other formats have no checksum over all of their content.
    if found is not None and kind in ("gzip", "xlsx") and content[:4] == sample_file(kind)[:4]:
        assert found[0] == tuple(FRAME)
        np.testing.assert_array_equal(found[1], FRAME)


@given(st.data())
def test_a_workbook_with_damaged_xml_gives_a_table_or_a_clear_error(data):
    content = sample_file("xlsx")
    member = data.draw(st.sampled_from(zipfile.ZipFile(io.BytesIO(content)).namelist()))
    read_or_refuse(rezipped(content, member, lambda part: data.draw(damaged(part))))


# An h5ad file is slow to write, and a damaged one needs a process of its own.
FEW = settings(max_examples=settings().max_examples // 50)


@pytest.mark.usefixtures("h5ad_in_process")
@FEW
@given(frames(), st.booleans())
def test_h5ad_tables_come_back(frame, packed):
    content = written(frame, "h5ad")
    names, values, labels = read(gzip.compress(content) if packed else content)
    assert list(names) == list(frame) and list(labels) == list(frame.index)
    np.testing.assert_array_equal(values, frame)


@FEW
@given(st.data())
def test_a_damaged_h5ad_file_gives_a_table_or_a_clear_error(data):
    read_or_refuse(data.draw(damaged(sample_file("h5ad"))))


def test_a_crash_of_the_hdf5_library_is_an_error(monkeypatch, tmp_path):
    (tmp_path / "h5py.py").write_text("import os\nos._exit(139)\n")
    content = sample_file("h5ad")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match="damaged.*its reader crashed"):
        read(content)


@given(
    st.text("01.5,;\t \"\n\r#aNe-'=\ufeff\x1a", max_size=60).map(str.encode)
    | st.binary(max_size=60),
    st.fixed_dictionaries(
        {},
        optional=dict(
            transpose=st.booleans(),
            header=st.booleans(),
            labels=st.booleans(),
            drop_text=st.booleans(),
            skip=st.integers(0, 2),
            decimal=st.sampled_from(".,"),
            delimiter=st.sampled_from(",; a"),
            drop=st.sampled_from(["a", "x0", "*"]),
        ),
    ),
)
def test_any_bytes_give_a_table_or_a_clear_error(content, options):
    if found := read_or_refuse(content, **options):
        assert found[1].shape[1] == len(found[0])
