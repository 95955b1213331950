"""Each quick way of reading gives what the general one gives, and is in fact taken."""

import io
import random
from datetime import date, datetime
from decimal import Decimal
from zipfile import ZipFile

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from xlsxwriter import Workbook

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.intake.formats import typed_files
from sme_impact.flows.intake.formats.workbooks import plain_xml
from sme_impact.flows.intake.formats.workbooks.cells import PLAIN
from sme_impact.flows.intake.formats.workbooks.texts import SheetColumn
from sme_impact.flows.intake.formats.workbooks.xlsx import Xlsx
from sme_impact.flows.intake.register import in_bundles, load, validate
from sme_impact.flows.intake.sources.source import find_sources
from support.intake import one_by_one, read_files

DAY = date(2025, 12, 31)
CELLS = [12, -0.25, 1e-7, 3e17, True, DAY, "a < b & c", " two\nlines ", "_x000D_", "é€", None]


def by_xlsxwriter(**options):
    content = io.BytesIO()
    with Workbook(content, {"default_date_format": "dd/mm/yyyy", **options}) as book:
        sheet, percent = book.add_worksheet("s"), book.add_format({"num_format": "0%"})
        for line in range(0, 60, 2):
            sheet.set_row(line, options={"hidden": line == 4})
            sheet.write_row(line, line % 3, CELLS)
            sheet.write(line, 27, 0.45, percent)
            sheet.write_formula(line, 28, "=1+1", None, 2)
            sheet.write_formula(line, 29, "=1/0", None, "#DIV/0!")
            sheet.write_blank(line, 30, None, percent)
        sheet.merge_range("A70:A71", "merged")
    return content


def by_openpyxl():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "s"
    for _ in range(30):
        book.active.append(CELLS)
    book.save(content)
    return content


def edited(content, old, new):
    """With the sheet's last `old` replaced."""
    changed = io.BytesIO()
    with ZipFile(content) as source, ZipFile(changed, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            if name.endswith("sheet1.xml"):
                assert old in data
                data = new.join(data.rsplit(old, 1))
            target.writestr(name, data)
    return changed


def seen(book, blocks):
    cells = [
        (line, place, text, number, number is not None and block.styles[style])
        for block in blocks
        for line, place, text, number, style in block.cells[
            "line", "place", "text", "number", "style"
        ].rows()
    ]
    return cells, book.hidden_rows, book.merged


BOOKS = {
    "shared strings": (by_xlsxwriter, True),
    "inline strings": (lambda: by_xlsxwriter(constant_memory=True), True),
    "openpyxl": (by_openpyxl, True),
    "a comment": (lambda: edited(by_xlsxwriter(), b"<v>2</v>", b"<!-- - --><v>2</v>"), False),
    "an uncalculated 0": (lambda: edited(by_xlsxwriter(), b"<v>2</v>", b"<v>0</v>"), False),
    "a cell with no name": (lambda: edited(by_xlsxwriter(), b' r="AC59"', b""), False),
    "a cell named twice": (lambda: edited(by_xlsxwriter(), b'r="AC59"', b'r="AB59"'), False),
}


@pytest.mark.parametrize("kind", BOOKS)
def test_a_sheet_is_cut_into_the_cells_that_an_xml_parser_finds(kind, monkeypatch):
    make, is_plain = BOOKS[kind]
    monkeypatch.setattr(plain_xml, "_CHUNK", 2000)
    book = Xlsx(ZipFile(make()), "xl/workbook.xml")
    parsed = seen(book, book.in_blocks(book.rows("s")))
    rows, parsings = book.rows, []
    monkeypatch.setattr(book, "rows", lambda sheet: parsings.append(sheet) or rows(sheet))
    assert seen(book, book.blocks("s")) == parsed
    assert (not parsings, {"a < b & c", " two\nlines "} <= {c[2] for c in parsed[0]}) == (
        is_plain,
        True,
    )


def test_a_number_is_written_with_the_digits_that_python_gives_it():
    dice = random.Random(1)
    values = [dice.uniform(-1, 1) * 10 ** dice.randint(-7, 14) for _ in range(2000)] + [1e-4]
    cells = pl.DataFrame({"number": [*values, 7.0, -0.0, 1e15]})
    column = SheetColumn(cells.with_columns(text=pl.lit(None, pl.String), style=0), [PLAIN])
    expected = [repr(value).removesuffix(".0") for value in values]
    assert column.as_shown().to_list() == [*expected, "7", "0", "1.00000000000000e+15"]


def test_polars_reads_parquet_as_duckdb_does(tmp_path, monkeypatch):
    rows = {
        "drawn": [Decimal("1.25"), None],
        "rating": pl.Series(["37", None], dtype=pl.Categorical),
        "pd": pl.Series([0.1, None], dtype=pl.Float32),
        "staff": pl.Series([3, None], dtype=pl.UInt8),
        "seen": pl.Series(
            [datetime.fromisoformat("2025-01-02T03:00"), None], dtype=pl.Datetime("ms")
        ),
        "day": [DAY, None],
    }
    pl.DataFrame(rows).write_parquet(path := tmp_path / "a.parquet")
    quick = read_files(path, max_rows=1)
    assert quick.intake.parts("register")[0].raw_part.by_polars
    monkeypatch.setattr(typed_files, "_agreed", lambda *_: {})
    assert_frame_equal(quick.rows, read_files(path, max_rows=1).rows)


def test_small_files_read_together_as_each_does_alone(tmp_path):
    bodies = [
        "1.5;0.01;2\n1,234;0.02;3",
        "2.5;0.01;2\n-4;0.02;x",
        "1,5;0,01;2\n1,234;0,02;3",
        "1 234,5 €;1 %;18 months\n7;2 %;2 years",
        "10;0.01;1\n20;0.01;1\n30;;",
        "10;0.01\n20;0.01;1",
    ]
    paths = [tmp_path / f"{number}.csv" for number in range(len(bodies))]
    for path, body in zip(paths, bodies, strict=True):
        lines = (f"{line};A" for line in body.split("\n"))
        path.write_text("drawn;pd;maturity;bank_id\n" + "\n".join(lines) + "\n", "utf-8")
    alone = [read_files(path) for path in paths]
    together = load(
        find_sources(paths, None), tmp_path, as_of=None, budget=Budget(), executor=one_by_one
    )
    assert [file.reading for file in together.parsed] == [each.reading for each in alone]
    bundles = in_bundles(together.parts("register"))
    assert 1 < len(bundles) < len(paths)
    rows = pl.concat((validate(*bundle) for bundle in bundles), how="diagonal")
    expected = pl.concat((each.rows for each in alone), how="diagonal")
    assert_frame_equal(rows, expected, check_column_order=False)
    assert rows["drawn"].to_list()[:6] == [1.5, 1234, 2.5, -4, 1.5, 1.23]
