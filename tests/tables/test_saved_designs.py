"""A design's columns, as people and spreadsheets save them, are read right or give a warning."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dagw_jax as dw
from dagw_jax.cli.main import main

ROWS = np.arange(48)
DAYS = pd.Timestamp("2024-01-05") + pd.to_timedelta(ROWS % 24, "D")
X = pd.DataFrame(np.random.default_rng(0).normal(size=(48, 2)).round(2), columns=["a", "b"])
STUDY = X.assign(
    who=np.where(ROWS < 24, "Müller", "007"),
    day=DAYS,
    age=1000.5 + 40 * (ROWS * 7 % 11),
    treated=ROWS % 5 < 2,
    target=np.array(["", "", "", "a", "", "", "a;b"])[ROWS % 7],
)
DESIGN = dw.Design(["age", "treated"], subject="who", time="day", intervention="target")


def fit(data, design):
    return dw.fit(data, design=design, prior=dw.Prior(), method="exact")


@pytest.fixture(scope="module")
def expected():
    return fit(STUDY, DESIGN).covariance


SAVED = {
    "in Germany": STUDY.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", index=False),
    "in America": STUDY.assign(age=STUDY.age.map("{:,.2f}".format)).to_csv(
        date_format="%m/%d/%y", index=False
    ),
    "serial days": STUDY.assign(day=45296 + ROWS % 24).to_csv(index=False),
    "digits alone": STUDY.assign(day=DAYS + pd.Timedelta(hours=9)).to_csv(
        date_format="%Y%m%d%H%M%S", index=False
    ),
    "padded": STUDY.to_csv(index=False).replace(",", " , ").replace("True", "TRUE", 3),
    "titled": "Study 3,,,,,,\n,,,,,,\n" + STUDY.to_csv(index=False) + ",,,,,,\n",
    "fenced": f"```csv\n{STUDY.set_index(['who', 'day']).reset_index().to_csv(index=False)}```\n",
}


@pytest.mark.filterwarnings("ignore:Skipped the title")
@pytest.mark.parametrize("form", SAVED)
def test_a_study_gives_one_fit_however_it_was_saved(read, form, expected):
    table = read(SAVED[form], design=DESIGN, drop_text=True)
    np.testing.assert_allclose(fit(table, DESIGN).covariance, expected)


def with_labels(labels):
    return X.assign(g=np.array(labels)[ROWS % len(labels)])


@pytest.mark.parametrize("design", [dw.Design("g"), dw.Design(subject="g")])
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["north", "south", "North"], "look alike.*'north' and 'North'"),
        (["north", "south", "north."], "look alike"),
        (["north", "south", "ｎｏｒｔｈ"], "look alike"),
        (["St Ann", "St\u00a0Ann", "Leeds\u200b", "Leeds"], "look alike.*Leeds"),
        (["007", "7", "S1"], "look alike.*'007' and '7'"),
        (["north", "#REF!"], "spreadsheet's '#REF!'"),
        ([f"{share}%" for share in range(16)], "such as '0%'.*plain numbers"),
        ([f"${price},200.00" for price in range(1, 17)], "plain numbers"),
        ([f"({loss}.5)" if loss % 4 else f"{loss}.5" for loss in range(16)], "plain numbers"),
        ([f"{weight} kg" for weight in range(60, 76)], "plain numbers"),
    ],
)
def test_levels_that_were_hardly_meant_get_a_warning(labels, message, design):
    with pytest.warns(UserWarning, match=message):
        fit(with_labels(labels), design)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "labels",
    [
        ["A+", "A-", "1.1", "11", "1-12", "11-2", "#3"],
        ["5 mg", "10 mg", "20 mg"],
        [f"{plate}{well}" for plate in range(1, 9) for well in "AB"],
        [f"{2020 + step // 4} Q{1 + step % 4}" for step in range(16)],
        [f"{day} {month}" for day in range(1, 9) for month in ("May", "June")],
        list(range(20240100, 20240116)),
    ],
)
def test_ordinary_levels_get_no_warning(labels):
    fit(with_labels(labels), dw.Design(categorical="g"))


def test_cells_that_are_merged_down_a_column_get_a_warning(read):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in ["Results"], ["target", "a", "b"], ["a", 1.5, 2], [None, 3, 4], [None, 5, 7]:
        book.active.append(row)
    for cells in "A1:C1", "A3:A4":
        book.active.merge_cells(cells)
    book.save(stream)
    with pytest.warns(UserWarning) as caught:
        read(stream.getvalue(), design=dw.Design(intervention="target"))
    assert "the merged cells 'A3:A4', whose" in str(caught[0].message)


def test_a_subjects_level_may_be_spelled_in_two_ways(tmp_path):
    table = X.assign(who=ROWS // 2, g=np.array(["TRUE", "true", "0", "False"])[ROWS % 4])
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = ["--subject", "who", "--subject-means", "--covariate", "g"]
    assert main(["check", str(tmp_path / "t.csv"), *flags]) == 0
