from datetime import date
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name

from sme_impact.flows.intake.formats.workbook import open_workbook
from sme_impact.flows.intake.sources.source import find_sources
from sme_impact.schemas.errors import DataRefused
from support.intake import read_files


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


def by_hand(path, last_row="", strings="", styles=""):
    """One loan, and then XML that no spreadsheet program would write."""
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    headers = ["drawn", "pd", "undrawn"]
    with Workbook(path) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, headers)
        sheet.write_row(1, 0, [100, 0.01])
    with ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for part, end, more in [
        ("xl/worksheets/sheet1.xml", "</sheetData>", last_row),
        ("xl/sharedStrings.xml", "</sst>", strings),
    ]:
        parts[part] = parts[part].replace(end, more + end)
    parts["xl/styles.xml"] = f"<styleSheet {space}>{styles}</styleSheet>"
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def loan(more="", line=3):
    cells = f'<c r="A{line}"><v>200</v></c><c r="B{line}"><v>0.01</v></c>'
    return f'<row r="{line}">{cells}{more}</row>'


LONG_FORMAT = (
    f'<numFmts><numFmt numFmtId="164" formatCode="0{"[" * 100_000}"/></numFmts>'
    '<cellXfs><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs>'
)
REFUSED = {
    "no column is named ZZZZZZ": lambda: {"last_row": loan('<c r="ZZZZZZ3"><v>1</v></c>')},
    "18,278 columns": lambda: {"last_row": loan('<c r="ZZZ3"><v>1</v></c>')},
    r"no column is named \$C": lambda: {"last_row": loan('<c r="$C$3"><v>1</v></c>')},
    "C3 has no such text": lambda: {"last_row": loan('<c r="C3" t="s"><v>-1</v></c>')},
    "damaged workbook": lambda: {"last_row": loan('<c r="C3" t="s"><v>3</v></c>')},
    "styles.xml takes more than 20 MB": lambda: {"styles": "<xf/>" * 4_100_000},
    r"0\[\[.*\.\.\.": lambda: {
        "last_row": loan('<c r="C3" s="1"><v>5</v></c>'),
        "styles": LONG_FORMAT,
    },
    "far more than a file of its size": lambda: {
        "last_row": "".join(loan(f'<c r="D{n}" t="s"><v>3</v></c>', n) for n in range(3, 300)),
        "strings": f"<si><t>{'a' * 900_000}</t></si>",
    },
    "scattered over 1,2": lambda: {
        "last_row": "".join(
            f'<row r="{n}"><c r="{xl_col_to_name(n % 1200)}{n}"><v>1</v></c></row>'
            for n in range(3, 20_000)
        )
    },
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_sheet_that_would_be_misread_or_exhaust_memory_is_refused(tmp_path, cause):
    with pytest.raises(DataRefused, match=cause):
        read_files(by_hand(tmp_path / "loans.xlsx", **REFUSED[cause]()))


def test_an_extension_of_a_row_and_an_unused_format_change_nothing(tmp_path):
    row = loan('<extLst><ext uri="a"/></extLst>')
    got = read_files(by_hand(tmp_path / "loans.xlsx", row, styles=LONG_FORMAT))
    assert (got["drawn"], got.faults) == ([100, 200], [])


def test_the_empty_columns_before_a_far_note_are_not_kept(tmp_path):
    path = by_hand(tmp_path / "loans.xlsx", loan('<c r="BXX3" t="str"><v>note</v></c>'))
    got = read_files(path)
    assert (list(got.carried), got["carried:column_2000"]) == (["column_2000"], [None, "note"])
    table = open_workbook(path, find_sources([path], None)[0].spec, tmp_path, 1000)
    assert table.parts[0].part.read().columns == ["line", "0", "1", "2", "1999"]


def test_hidden_rows_are_read_and_merged_cells_that_count_are_refused(tmp_path):
    with Workbook(path := tmp_path / "loans.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for line, row in enumerate([["drawn", "pd", "sector"], [1, 0.01], [2, 0.01]]):
            sheet.write_row(line, 0, row)
        sheet.merge_range("C2:C3", "trade")
        for line in (2, 5):
            sheet.set_row(line, options={"hidden": True})
    assert "like the others: 1 of them" in read_files(path).warnings
    path.with_suffix(".layout.toml").write_text('[columns]\nborrower_id = "sector"')
    with pytest.raises(DataRefused, match=r'"sector" has cells that are merged .* from row 2'):
        read_files(path)
