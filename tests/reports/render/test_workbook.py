import io

import openpyxl
import pytest

from sme_impact.flows import report as flow
from sme_impact.flows.report import sections_of
from sme_impact.reports.render import workbook
from support.small_runs import run_table

pytestmark = pytest.mark.usefixtures("no_catalog")

NAMES = ["=cmd|' /C calc'!A0", "{=1+1}", "https://example.invalid", "007", "<r>&</r>", "L" * 40_000]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    loans = [{"bank_id": name, "drawn": 1000.25, "rating": "47"} for name in NAMES]
    loans += [{"bank_id": "A", "drawn": 1, "rating": f"=SUM({n})"} for n in range(5)]
    return run_table(loans, tmp_path_factory.mktemp("workbook"))


def written(run):
    report, file = flow.read_report(run), io.BytesIO()
    workbook.write_workbook(report, sections_of(report), file)
    return openpyxl.load_workbook(file)


@pytest.fixture(scope="module")
def book(run):
    return written(run)


def column(sheet, heading):
    return next(cells[1:] for cells in sheet.columns if cells[0].value == heading)


def test_every_table_has_a_sheet_with_a_frozen_header(book):
    stored = {"summary", "buckets", "contributions", "assumptions", "near_limit", "reject_causes"}
    assert {*stored, "rejects", "Provenance", "Headline"} <= set(book.sheetnames)
    assert {sheet.freeze_panes for sheet in book.worksheets[1:]} == {"B2"}
    links = [cell.hyperlink.location for (cell,) in book["Contents"].rows if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in book.sheetnames[1:]]


def test_figures_are_numbers_with_formats(book):
    rwa = column(book["summary"], "rwa")[0]
    assert (rwa.value, rwa.number_format) == (750.1875, "[$€]#,##0.00")
    weight = column(book["Headline"], "Weight")[1]
    assert (weight.value, weight.number_format) == (0.75, "0.00%")
    assert column(book["Contribution to the fall"], "Fall, points")[0].value == 25


def test_text_stays_text(book):
    banks = {cell.value.strip() for cell in column(book["summary"], "bank_id")}
    assert set(NAMES[:-1]) < banks
    assert column(book["rejects"], "value")[0].value == "=SUM(0)"
    cells = [cell for sheet in book.worksheets[1:] for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert not any(cell.hyperlink for cell in cells)


def test_what_is_cut_says_where_the_rest_is(run, monkeypatch):
    monkeypatch.setattr(flow, "MOST_REJECTS", 2)
    monkeypatch.setattr(workbook, "MOST_ROWS", 10)
    book = written(run)
    assert "first 2 of 5 rows. See rejects.csv" in book["rejects"]["A5"].value
    assert "first 10 of 18 rows. See the Parquet files" in book["summary"]["A13"].value
    longest = max((cell.value or "" for cell in column(book["Every bank"], "Bank")), key=len)
    assert len(longest) == 32_767
    assert longest.endswith("in the run's Parquet files)")
