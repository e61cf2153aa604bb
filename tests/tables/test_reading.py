import gzip
import io

import numpy as np
import pandas as pd
import pytest

from dagw_jax.tables.layout import Options
from dagw_jax.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = ["NA", "007", "dose, mg", "Größe", 'say "x"', "a b"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(str(tmp_path / "table"), Options(**options))

    return read


@pytest.mark.parametrize("seed", range(80))
def test_generated_tables_round_trip(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    names = list(rng.permutation(NAMES)[: rng.integers(3, 7)])
    values = (rng.normal(size=(6, len(names))) + pick(0, 1e6)) * 10.0 ** rng.integers(
        -9, 10, len(names)
    )
    frame, labels, transpose = (
        pd.DataFrame(values, columns=names),
        pick(None, "", False),
        pick(0, 0, 1),
    )
    delimiter = pick(",", ";", "\t", " ")
    layout = dict(sep=delimiter, decimal=pick(".", ",") if delimiter in ";\t" else ".")
    if transpose:
        text = frame.set_axis(list("uvwxyz")).T.to_csv(index_label="gene", **layout)
    else:
        labels = False if labels == "" and delimiter == " " else labels
        text = frame.to_csv(index=labels is not None, index_label=labels, **layout)
    lines = [
        line + pick("", delimiter)[: 0 if labels is False else 1] for line in text.splitlines()
    ]
    lines.insert(3, pick("", delimiter * 2))
    text = pick("\n", "\r\n", "\r").join([*pick([], ["Results", ""], ["# made by hand"]), *lines])
    raw = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    table = read(pick(raw, gzip.compress(raw)), transpose=bool(transpose))
    assert list(table.names) == names
    np.testing.assert_array_equal(table.values, values)


@pytest.mark.parametrize("kind", ["to_excel", "to_parquet", "npy"])
@pytest.mark.parametrize("transpose", [False, True])
def test_binary_formats(read, kind, transpose):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 6)), list("wxyz"), NAMES)
    stream, stored = io.BytesIO(), frame.T if transpose else frame
    np.save(stream, stored.to_numpy()) if kind == "npy" else getattr(stored, kind)(stream)
    table = read(stream.getvalue(), transpose=transpose)
    np.testing.assert_allclose(table.values, frame, rtol=1e-14)
    assert table.labels == (None if kind == "npy" else NAMES)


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
        (b"\x1f\x8b..", "damaged"),
    ],
)
def test_broken_files_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
