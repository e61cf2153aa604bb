import datetime
import io

import numpy as np
import openpyxl
import pytest
import xlsxwriter

ROWS = [["a", "b"], [2.043, 1.125], [3.1, 4.25], [5.001, 7.375]]


def workbook(hidden=(), **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def with_formulas(results):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate(ROWS):
            sheet.write_row(line, 0, row)
        sheet.write(0, 2, "c")
        for line, result in enumerate(results, 1):
            sheet.write_formula(line, 2, f"=A{line + 1}*2", None, *result)
    return stream.getvalue()


@pytest.mark.parametrize("options", [{}, dict(decimal=",")])
def test_typed_numbers_ignore_the_decimal_mark_of_text_cells(read, options):
    table = read(
        workbook(data=[["a", "b"], [2.043, 1.125], [5.001, "2,5"], [True, False]]), **options
    )
    assert table.values.tolist() == [[2.043, 1.125], [5.001, 2.5], [1, 0]]


@pytest.mark.parametrize("options", [{}, dict(drop_text=True), dict(missing=0)])
def test_formulas_without_results_are_named(read, options):
    by_openpyxl = workbook(data=[ROWS[0] + ["c"], *(row + ["=A2*2"] for row in ROWS[1:])])
    for content in by_openpyxl, with_formulas([(), (), ()]):
        with pytest.raises(ValueError, match="'C2', 'C3', 'C4' have never been calculated.*save"):
            read(content, **options)
        assert read(content, drop="c").values.tolist() == ROWS[1:]


def test_formulas_with_results_are_read_and_a_doubtful_zero_is_named(read):
    assert read(with_formulas([[4], [6], [10]])).values[:, 2].tolist() == [4, 6, 10]
    with pytest.warns(UserWarning, match="'C3' were read as 0"):
        read(with_formulas([[4], (), [10]]))


@pytest.mark.parametrize(
    "others",
    [
        {"Read me": [["Version", 2], ["Year", 2024]]},
        {"Cover": [["Measured in the spring"], ["by the north lab"], ["Rows", 3]]},
        {"lookup": ROWS[:3], "hidden": ["lookup"]},
    ],
)
def test_notes_and_hidden_sheets_need_no_choice(read, others):
    with pytest.warns(UserWarning, match="Read the sheet 'data', not"):
        assert read(workbook(**others, data=ROWS)).values.tolist() == ROWS[1:]


def test_two_tables_need_a_choice_which_may_be_a_hidden_one(read):
    with pytest.raises(ValueError, match="--sheet: 'first', 'second'"):
        read(workbook(first=ROWS, second=ROWS[:3]))
    table = read(workbook(["second"], first=ROWS, second=ROWS[:3]), sheet="second")
    np.testing.assert_array_equal(table.values, ROWS[1:3])


@pytest.mark.parametrize("cell", [datetime.date(2024, 3, 1), "#DIV/0!"])
def test_dates_and_errors_are_no_numbers(read, cell):
    with pytest.raises(ValueError, match=r"not numbers, in 'b' \(line 5"):
        read(workbook(data=[*ROWS, [1, cell]]))
