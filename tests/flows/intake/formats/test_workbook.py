from datetime import date

import pytest
from xlsxwriter import Workbook

from sme_impact.schemas.errors import DataRefused


@pytest.fixture
def book(tmp_path, read):
    """A cell is a value, or (value, number format)."""

    def save_and_read(sheets, layout=None, **options):
        with Workbook(tmp_path / "loans.xlsx") as workbook:
            for name, rows in sheets.items():
                sheet = workbook.add_worksheet(name)
                for line, row in enumerate(rows):
                    for place, cell in enumerate(row):
                        value, pattern = cell if isinstance(cell, tuple) else (cell, "General")
                        sheet.write(
                            line, place, value, workbook.add_format({"num_format": pattern})
                        )
        return read(None, layout, name="loans.xlsx", **options)

    return save_and_read


def test_numbers_and_text_share_a_column(book):
    rows = [
        ["Loans at year end"],
        [],
        [None, "exposure_id", "drawn (k€)", "rating", "maturity", "staff"],
        [None, (42, "00000"), 1.234, 37, (date(2025, 12, 31), "dd/mm/yyyy"), 12],
        [],
        [None, "007", "1.234,5", "47", "31/12/2026", 3, "late"],
        [None, "Total", "=SUM(C4:C6)"],
    ]
    got = book({"Notes": [["Read me"]], "Loans": rows}, as_of=date(2024, 12, 31), max_rows=1)
    assert got.rows["line", "exposure_id", "drawn", "rating", "maturity"].rows() == [
        (4, "00042", 1234, "37", 1),
        (6, "007", 1_234_500, "47", 2),
    ]
    assert (got["carried:staff"], got["carried:column_7"]) == ([12, 3], [None, "late"])
    assert got.set_aside == [(7, "total", None)]
    assert 'not "Notes"' in got.warnings


@pytest.mark.parametrize(
    ("header", "cell", "layout"),
    [
        ("lgd", (0.45, "0%"), None),
        ("lgd", (0.45, "0.0%"), '[units]\nlgd = "percent"'),
        ("LGD (%)", (0.45, "0%"), None),
        ("lgd", (45, '0"%"'), None),
    ],
)
def test_a_percentage_is_divided_once(book, header, cell, layout):
    assert book({"s": [["drawn", "pd", header], [1, 0.01, cell]]}, layout)["lgd"] == [0.45]


def test_percentages_may_be_numbers_and_text_in_one_column(book):
    rows = [["drawn", "pd"], [1, (0.0223, "0.00%")], [1, "1,5 %"]]
    assert book({"s": rows})["pd"] == [0.0223, 0.015]


def test_errors_and_uncalculated_formulas_are_not_empty_cells(book):
    rows = [["drawn", "pd", "undrawn"], [1, 0.01, "#REF!"], [1, 0.01, "=1+1"], [1, 0.01, 0]]
    assert book({"s": rows}).faults == [(line, "undrawn", "not_a_number") for line in (2, 3)]


def test_a_dollar_format_needs_a_rate(book):
    assert book({"s": [["drawn", "pd"], [(5, "#,##0 [$€-40C]"), 0.01]]})["drawn"] == [5]
    with pytest.raises(DataRefused, match="USD"):
        book({"s": [["drawn", "pd"], [(5, '"$"#,##0'), 0.01]]})


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("drawn", (12, '#,##0 "k€"')),
        ("drawn", (0.012, r"0.000\ \M\€")),
        ("drawn (k€)", (12, '#,##0 "k€"')),
        ("drawn", (12_000, '#,##0, "k€"')),
        ("drawn (k€)", (12_000, "#,##0,")),
        ("drawn", (12_000, "#,##0,")),
    ],
)
def test_a_size_in_a_format_is_applied_once(book, header, cell):
    assert book({"s": [[header, "pd"], [cell, 0.01]]})["drawn"] == [12_000]


def test_a_sheet_that_explains_the_columns_is_no_rival(book):
    about = [["column", "meaning"], ["drawn", "On the books"]]
    assert book({"About": about, "s": [["drawn", "pd"], [1, 0.01]]})["drawn"] == [1]


def test_two_sheets_of_loans_need_a_choice(book):
    sheets = {"2023": [["drawn", "pd"], [1, 0.01]], "2024": [["drawn", "pd"], [2, 0.01]]}
    with pytest.raises(DataRefused, match='sheet = "2023"  # or "2024"'):
        book(sheets)
    assert book(sheets, '[file]\nsheet = "2024"')["drawn"] == [2]
