"""Which columns and rows of a file become variables."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.tables.triangles import square_matrix

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TEXT = 'id,g1,g2,"dose, mg",g*,site\nu,1,2,3,4,north\nv,5,6,7,8,\nw,9,1,2,3,south\n'
SHAPES = ["lower", "upper", "lower, padded", "upper, padded"]
GENES = pd.DataFrame(
    {"gene_id": [7157, 672, 1956], "s1": [0.5, 1.5, 2.5], "s2": [3.5, 4.5, 5.5], "s3": [6.5, 7, 8]}
)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (dict(drop="id,site"), ["g1", "g2", "dose, mg", "g*"]),
        (dict(drop_text=True, drop="dose, mg"), ["g1", "g2", "g*"]),
        (dict(keep="g*"), ["g*"]),
        (dict(keep="g?", drop="g2"), ["g1", "g*"]),
        (dict(keep=['g2,"dose, mg"', "g1"]), ["g1", "g2", "dose, mg"]),
        (dict(keep=re.compile(r"\d$")), ["g1", "g2"]),
        (dict(keep=[2, 1]), ["g1", "g2"]),
        (dict(keep="names.txt"), ["g1", "g2", "dose, mg"]),
        (dict(labels="g1", drop_text=True), ["g2", "dose, mg", "g*"]),
    ],
)
def test_columns_are_chosen_by_name_list_file_or_pattern(
    read, tmp_path, monkeypatch, options, names
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "names.txt").write_text("dose, mg\r\n\r\ng[12]\r\n", "utf-16")
    table = read(TEXT, **options)
    assert list(table.names) == names
    np.testing.assert_array_equal(table.values, pd.read_csv(io.StringIO(TEXT))[names])


@pytest.mark.parametrize("options", [dict(keep="h*"), dict(drop="g1,g3"), dict(labels="ids")])
def test_a_choice_that_matches_nothing_is_an_error(read, options):
    with pytest.raises(ValueError, match=f"Unknown names in --{next(iter(options))}"):
        read(TEXT, **options)


def test_leaving_out_text_names_the_columns_and_spares_one_with_a_typing_error(read):
    with pytest.warns(UserWarning, match="columns of text: 'id', 'site'"):
        read(TEXT, drop_text=True)
    with pytest.raises(ValueError, match=r"'g2' \(line 3: '<6'\)"):
        read(TEXT.replace(",6,", ",<6,"), drop_text=True)


def written(frame, kind):
    stream = io.BytesIO()
    getattr(frame, kind)(stream, index=False)
    return stream.getvalue()


@pytest.mark.parametrize("kind", ["to_csv", "to_excel", "to_parquet"])
@pytest.mark.parametrize(
    ("frame", "options", "names"),
    [
        (GENES, {}, GENES.gene_id),
        (GENES.rename(columns={"gene_id": "locus"}), {}, GENES.gene_id),
        (GENES, dict(drop="gene_id"), GENES.gene_id),
        (
            GENES.assign(symbol=list("abc"), length=1),
            dict(drop=["symbol", "length"]),
            GENES.gene_id,
        ),
        (GENES.assign(symbol=list("abc")), dict(drop_text=True), GENES.gene_id),
        (GENES.assign(symbol=list("abc")), dict(labels="symbol", drop="gene_id"), "abc"),
        (GENES.drop(columns="gene_id"), {}, ["x0", "x1", "x2"]),
    ],
)
def test_identifiers_name_the_variables_of_a_transposed_table(read, kind, frame, options, names):
    table = read(written(frame, kind), transpose=True, **options)
    assert list(table.names) == list(map(str, names))
    assert list(table.row_labels) == ["s1", "s2", "s3"]
    np.testing.assert_array_equal(table.values, GENES.iloc[:, 1:].T)


def test_counts_under_an_unclear_first_column_ask(read):
    text = "locus,liver,lung\n7157,1,2\n672,3,4\n1956,5,0\n"
    with pytest.raises(ValueError, match="--labels locus or --no-labels"):
        read(text, transpose=True)
    assert read(text, transpose=True, labels="locus", drop="672").names == ("7157", "1956")
    assert read(text, transpose=True, labels=False).shape == (3, 3)


def test_a_missing_cell_does_not_turn_the_first_sample_into_names(read):
    assert read("s1,s2\n1.5,2\nNA,3\n2.5,4\n", transpose=True).shape == (2, 3)


@pytest.mark.parametrize("size", [3, 6])
@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize(
    ("shape", "corner", "labelled"),
    [
        *itertools.product(["lower", "upper"], [None], [False, True]),
        *itertools.product(SHAPES, [[]], [False, True]),
        *itertools.product(SHAPES, [["name"]], [True]),
    ],
)
def test_one_triangle_is_a_covariance_matrix(read, size, delimiter, shape, corner, labelled):
    x, names = dw.simulate(size, 50, parents=1).data, list("abcdef"[:size])
    matrix, padding = np.cov(x.T), ["NA"] * ("padded" in shape)
    lines = [] if corner is None else [corner + names]
    for i, row in enumerate(matrix.tolist()):
        cells = (
            row[: i + 1] + padding * (size - i - 1) if "lower" in shape else padding * i + row[i:]
        )
        lines.append([names[i]] * labelled + list(map(str, cells)))
    table = read("".join(delimiter.join(line) + "\n" for line in lines))
    found = square_matrix(table)
    np.testing.assert_allclose(found, matrix, rtol=1e-14)
    assert table.names[-1] == (names[-1] if labelled or corner is not None else f"x{size - 1}")


def test_a_triangle_fits_as_the_whole_matrix_does_and_keeps_its_rows_under_selection(read):
    whole = pd.DataFrame(dw.simulate(5, 50, parents=1).data, columns=list("abcde")).cov()
    lower = whole.where(np.tri(5, dtype=bool))
    options = dict(n=50, method="exact", prior=dw.Prior())
    expected = dw.fit(whole.drop(index="b", columns="b"), **options).covariance
    shuffled = whole.drop(index="b", columns="b").iloc[::-1]
    for data in read(lower.to_csv(), drop="b"), lower.drop(columns="b"), shuffled:
        np.testing.assert_allclose(dw.fit(data, **options).covariance, expected)
    with pytest.raises(ValueError, match="one whole triangle and the diagonal"):
        dw.fit(whole.where(np.tri(5, k=-1, dtype=bool)), **options)


def test_a_first_sample_that_is_named_unlike_the_others_is_pointed_out(read):
    with pytest.warns(UserWarning, match="--labels mz"):
        read("mz,s1,s2\n301.14,1.5,2\n120.08,2.5,3\n455.29,1,1\n", transpose=True)
