import csv
import gzip
import io
import sys

import anndata
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import scipy.sparse

import dagw_jax as dw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = ["NA", "007", "dose, mg", "Größe", 'say "x"', "a b"]


@pytest.mark.parametrize("kind", ["to_excel", "to_parquet", "npy"])
@pytest.mark.parametrize("transpose", [False, True])
def test_binary_formats(read, kind, transpose):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 6)), list("wxyz"), NAMES)
    stream, stored = io.BytesIO(), frame.T if transpose else frame
    np.save(stream, stored.to_numpy()) if kind == "npy" else getattr(stored, kind)(stream)
    table = read(stream.getvalue(), transpose=transpose)
    np.testing.assert_allclose(table.values, frame, rtol=1e-14)
    assert list(table.names) == ([f"x{i}" for i in range(6)] if kind == "npy" else NAMES)


def test_a_cyrillic_code_page_is_recognised(read):
    names = ("температура", "давление", "влажность")
    assert read((";".join(names) + "\n1;2;3\n").encode("cp1251")).names == names


@pytest.mark.parametrize(
    ("text", "message", "flag", "first_row"),
    [
        ("a;b\n1,234;2\n5,678;3\n", "--decimal", dict(decimal=","), [1.234, 2]),
        ("a;b\n1.234;2\n5.678;3\n", "--decimal", dict(decimal=","), [1234, 2]),
        ("900,902\n1,2\n3,4\n", "--header or --no-header", dict(header=True), [1, 2]),
        ("a,b\n1,2\n3,<0.5\n", r"'b' \(line 3: '<0.5'\).*--drop", dict(drop=["b"]), [1]),
    ],
)
def test_what_is_unclear_names_the_flag_that_settles_it(read, text, message, flag, first_row):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **flag).values[0].tolist() == first_row


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has more"),
        ("", "no rows"),
        ("a,b\n" + "1,2\n" * 6 + "6,12", "Line 8 holds the totals"),
        ("a,b\n1.5,2\n2.5,3\n0.5,7\n4.5,12", "Line 5 holds the totals"),
        (b"PK\x03\x04" + b"PK\x05\x06" + bytes(18), "another kind of zip"),
        (b"ARROW1\0\0", "Feather"),
        (b"\x1f\x8b..", "damaged"),
    ],
)
def test_broken_files_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["PAR1", "PAR1A", "PK", "BZh"])
def test_a_name_is_not_taken_for_the_mark_of_a_format(read, name):
    assert read(f"{name},b\n1,2\n3,PAR1", drop="b").values.tolist() == [[1], [3]]


def test_rows_that_happen_to_end_in_steps_are_no_triangle(read):
    table = read("a,b,c,d\n1,2,3,4\n5,,7,8\n1,2,3,\n4,5,,\n6,,,\n")
    assert table.names == tuple("abcd") and table.shape == (5, 4)
    for first in "u,NA,NA,NA", "u,,,":
        table = read(f",a,b,c\n{first}\nv,1,,\nw,2,11,\nx,1,10,100\n")
        assert table.names == tuple("abc") and table.shape == (4, 3)


def test_a_marker_with_a_comma_is_not_guessed_at(read):
    with pytest.raises(ValueError, match="each marker its own --missing"):
        read("a,b\n1,2\n", missing="99,999")


def test_true_and_false_are_one_and_zero(read):
    table = read("ill,treated\nTrue,FALSE\nfalse,\nTRUE,true\n")
    np.testing.assert_array_equal(table.values, [[1, 0], [0, np.nan], [1, 1]])
    assert read("True,False\n1.5,2\n").names == ("True", "False")


def test_declared_markers_are_missing_however_they_are_spelled(read):
    expected = [[np.nan, 2.5], [np.nan, np.nan], [-9, np.nan]]
    text = "a;b\n-999;2,5\n-999,0;*\n-9;n.d.\n"
    np.testing.assert_array_equal(read(text, missing=[-999, "*", "N.D."]).values, expected)
    stream = io.BytesIO()
    np.save(stream, np.float32([[-99.9, 2.5], [-99.9, -99.9], [-9, -99.9]]))
    np.testing.assert_array_equal(read(stream.getvalue(), missing=-99.9).values, expected)


def test_one_stray_comma_does_not_make_thousands_of_all_other_cells(read):
    text = "a\tb\n" + "2.043\t1.125\n3.100\t4.250\n" * 3 + "2,5\t1.375\n"
    with pytest.raises(ValueError, match="'2.043' could hold.*'2,5'.*--decimal"):
        read(text)
    assert read("a;b\n1.234;2,5\n5.678;3,25\n9.012;4,5\n").values[0].tolist() == [1234, 2.5]


def test_a_long_cell_in_a_dropped_column_is_no_error(read):
    limit = csv.field_size_limit()
    table = read(f'a,note,b\n1,"{"word, " * 50_000}",2\n3,{"x" * 200_000},4\n', drop="note")
    assert table.values.tolist() == [[1, 2], [3, 4]] and csv.field_size_limit() == limit


@pytest.mark.parametrize("last", ["c", '7"'])
def test_a_stray_quote_never_swallows_rows(read, last):
    with pytest.raises(ValueError, match="Line 3 .*quote"):
        read(f'a,b,note\n1,2,x\n3,4,"5\n5,6,y\n7,8,{last}\n9,9,z\n', drop="note")
    assert read('a,b,note\n1,2,"two\nlines, 3"\n3,4,y\n', drop="note").shape == (2, 2)


def test_values_stay_exact_when_the_buffer_widens_halfway(read):
    values = np.r_[np.arange(40_000.0), 2**24 + 1, 0.1].reshape(-1, 2)
    text = "a,b\n" + "".join(f"{a},{b}\n" for a, b in values)
    np.testing.assert_array_equal(read(text).values, values)


def test_faults_far_down_a_file_are_found_with_their_lines(read):
    top = "a,b,\n" + "1,2,\n" * 30_000
    with pytest.raises(ValueError, match=r"'b' \(line 30002: 'x'\)"):
        read(top + "1,x,\n")
    with pytest.raises(ValueError, match="Line 30002 has more"):
        read(top + "1,2,3\n")
    with pytest.raises(ValueError, match=r"'a' \(line 30002, 30003, 30004 and 1 more\)"):
        dw.fit(read(top + ",2,\n" * 4))


def test_an_npy_file_stays_on_disk_when_columns_are_dropped(tmp_path):
    values = np.arange(12.0).reshape(4, 3)
    np.save(tmp_path / "x.npy", values)
    table = dw.read_table(tmp_path / "x.npy", drop="x1")
    assert isinstance(table.cells.stored.base, np.memmap) and table.names == ("x0", "x2")
    np.testing.assert_array_equal(table.values, values[:, ::2])


def test_an_archive_that_unpacks_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("dagw_jax.tables.damage.MOST_BYTES", 1000)
    text = "a,b\n" + "1,2\n" * 500
    with pytest.raises(ValueError, match="limit for gzip.*plain CSV"):
        read(gzip.compress(text.encode()))
    assert read(text).shape == (500, 2)


def test_parquet_has_any_file_name_and_announces_its_index(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"day": [3, 5, 11], "a.b": [1.5, 2, 3], "c": [True, False, True]})
    for stored in frame.set_index("day"), frame.drop(columns="day").rename_axis("day"):
        stored.to_parquet(tmp_path / "run:1.parquet")
        with pytest.warns(UserWarning, match="'day' labels the rows"):
            table = dw.read_table("run:1.parquet")
        assert table.values.tolist() == [[1.5, 1], [2, 0], [3, 1]]
        assert list(map(str, table.row_labels)) == list(map(str, stored.index))
    frame.set_index("day").to_parquet("indexed.parquet")
    assert dw.read_table("indexed.parquet", labels=False).names == ("a.b", "c", "day")


@pytest.mark.usefixtures("h5ad_in_process")
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_matrix])
def test_h5ad_keeps_its_names(tmp_path, form):
    values = np.arange(12.0).reshape(4, 3)
    cells, genes = pd.DataFrame(index=list("wxyz")), pd.DataFrame(index=["g1", "g2", "mt"])
    anndata.AnnData(form(values), cells, genes).write_h5ad(tmp_path / "x.h5ad")
    table = dw.read_table(tmp_path / "x.h5ad", keep="g*")
    assert table.names == ("g1", "g2") and list(table.row_labels) == list("wxyz")
    np.testing.assert_array_equal(table.values, values[:, :2])
    turned = dw.read_table(tmp_path / "x.h5ad", transpose=True, drop=["x", "mt"])
    assert turned.names == ("w", "y", "z")
    np.testing.assert_array_equal(turned.values, values[[0, 2, 3], :2].T)


TRIANGLE = "2.0\n0.5 1.5\n0.3 0.2 1.1\n"


@pytest.mark.parametrize(
    "text",
    [
        f"100\n{TRIANGLE}",
        f"3 100\n{TRIANGLE}",
        f"n 100\n{TRIANGLE}",
        f"100\na b c\n{TRIANGLE}",
        "100\n2.0,0.5,0.3\n0.5,1.5,0.2\n0.3,0.2,1.1\n",
    ],
)
def test_a_count_above_a_matrix_is_to_be_skipped(read, text):
    with pytest.raises(ValueError, match=r"\(--skip 1\)"):
        read(text)
    assert read(text, skip=1).values[2].tolist() == [0.3, 0.2, 1.1]


def test_columns_of_text_are_offered_as_covariates_before_they_are_dropped(read):
    text = "sex,race,a\nf,u,1.5\nm,v,2.5\n"
    advice = r"covariates=\['sex', 'race'\]\) \(--covariate sex,race\).*--drop"
    with pytest.raises(ValueError, match=advice):
        read(text)
    with pytest.raises(ValueError, match=advice):
        dw.fit(pd.read_csv(io.StringIO(text)))
    assert read(text, design=dw.Design(["sex", "race"])).names == ("a",)


SERIES = [pd.DataFrame(np.random.default_rng(seed).normal(size=(9, 2))) for seed in range(3)]


@pytest.mark.parametrize(
    "data",
    [SERIES, [SERIES[0], SERIES[1][:5]], np.array(SERIES), dict(enumerate(SERIES))],
    ids=["frames", "of two lengths", "array", "dict"],
)
def test_several_series_are_to_be_stacked_under_a_subject(data):
    with pytest.raises(ValueError, match=r"Design\(subject=.*names=\['series'\]"):
        dw.fit(data)


def test_a_sound_file_is_not_called_damaged(read, monkeypatch, tmp_path):
    cube, doubled, annotated = io.BytesIO(), io.BytesIO(), tmp_path / "t.h5ad"
    np.save(cube, np.array(SERIES))
    with pytest.raises(ValueError, match="^The data have shape.*--subject"):
        read(cube.getvalue())
    pyarrow.parquet.write_table(pyarrow.table([[1], [2]], names=["a", "a"]), doubled)
    with pytest.raises(ValueError, match="^Repeated names"):
        read(doubled.getvalue())
    anndata.AnnData(np.eye(2)).write_h5ad(annotated)
    (tmp_path / "h5py.py").write_text("raise ImportError('built for another NumPy')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(OSError, match="^The process.*built for another NumPy"):
        dw.read_table(annotated)


def test_h5ad_is_read_whatever_the_search_path_holds(read, tmp_path, monkeypatch):
    genes = pd.DataFrame(index=["g1", "g2"])
    anndata.AnnData(scipy.sparse.csr_matrix(np.eye(2)), var=genes).write_h5ad(tmp_path / "t.h5ad")
    (tmp_path / "sitecustomize.py").write_text("print('Welcome')")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path, tmp_path])
    table = read(gzip.compress((tmp_path / "t.h5ad").read_bytes()))
    assert table.names == ("g1", "g2") and table.values.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "```csv\nwho,a,b\nu,1.5,2\nv,3,4\n```\n",
        "| who | a | b |\n|:---|---:|---:|\n| u | 1.5 | 2 |\n| v | 3 | 4 |\n",
    ],
)
def test_the_lines_of_markdown_are_no_rows(read, text):
    assert read(text, drop_text=True).values.tolist() == [[1.5, 2], [3, 4]]
