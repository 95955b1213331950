"""The formats of statistical packages, old and open workbooks, archives and datasets."""

import struct
from datetime import date
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import pandas as pd
import polars as pl
import pyreadstat
import pytest

from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake import raw
from support.intake import read_files

AS_OF = date(2025, 12, 31)
EXPECTED = {"drawn": [1000.5, 2000], "pd": [0.01, 0.025], "maturity": [1, 2]}
LOANS = {**EXPECTED, "maturity": [date(2026, 12, 31), date(2027, 12, 31)]}
XLS = Path(__file__).with_name("loans.xls")  # LOANS, as xlwt 1.3 writes them.


def packed(path, members):
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def as_ods(path, row_attributes=""):
    def cell(kind, value, key="value"):
        typed = f'o:value-type="{kind}" o:{key}="{value}"'
        return f"<t:table-cell {typed}><x:p>{value}</x:p></t:table-cell>"

    rows = ["".join(cell("string", name, "string-value") for name in LOANS)] + [
        cell("float", drawn) + cell("percentage", pd) + cell("date", day, "date-value")
        for drawn, pd, day in zip(*LOANS.values(), strict=True)
    ]
    names = {"o": "office", "t": "table", "x": "text"}
    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in names.items()
    )
    table = "".join(f"<t:table-row>{row}</t:table-row>" for row in rows[:-1])
    table += f"<t:table-row {row_attributes}>{rows[-1]}</t:table-row>"
    body = f'<o:body><o:spreadsheet><t:table t:name="S">{table}</t:table></o:spreadsheet></o:body>'
    mime = "application/vnd.oasis.opendocument.spreadsheet"
    content = f"<o:document-content {spaces}>{body}</o:document-content>"
    packed(path, {"mimetype": mime, "content.xml": content})


def as_xlsb(path):
    """The records are those of Microsoft's [MS-XLSB]."""

    def record(kind, body=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def row(number):
        return record(0, struct.pack("<I", number) + bytes(21))

    cells = row(0) + b"".join(
        record(6, struct.pack("<II", at, 0) + text(name)) for at, name in enumerate(LOANS)
    )
    for number, (drawn, chance, day) in enumerate(zip(*LOANS.values(), strict=True), 1):
        values = (drawn, 0), (chance, 0), ((day - date(1899, 12, 30)).days, 1)
        cells += row(number) + b"".join(
            record(5, struct.pack("<IId", at, style, value))
            for at, (value, style) in enumerate(values)
        )
    styles = b"".join(record(47, struct.pack("<HH", 0, code) + bytes(12)) for code in (0, 14))
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def links(**targets):
        each = (
            f'<Relationship Id="{n}" Type="{kind}/{n}" Target="{t}"/>' for n, t in targets.items()
        )
        space = "http://schemas.openxmlformats.org/package/2006/relationships"
        return f'<Relationships xmlns="{space}">{"".join(each)}</Relationships>'

    members = {
        "_rels/.rels": links(officeDocument="xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": links(worksheet="sheet.bin", styles="styles.bin"),
        "xl/workbook.bin": record(156, bytes(8) + text("worksheet") + text("S")),
        "xl/styles.bin": record(617, bytes(4)) + styles + record(618),
        "xl/sheet.bin": record(145) + cells + record(146) + record(130),
    }
    packed(path, members)


WRITERS = {
    "stata": lambda path: pyreadstat.write_dta(pd.DataFrame(LOANS), path),
    "sas": lambda path: pyreadstat.write_xport(pd.DataFrame(LOANS), path),
    "spss": lambda path: pyreadstat.write_sav(pd.DataFrame(LOANS), path),
    "arrow": lambda path: pl.DataFrame(LOANS).write_ipc(path),
    "arrow stream": lambda path: pl.DataFrame(LOANS).write_ipc_stream(path),
    "xls": lambda path: path.write_bytes(XLS.read_bytes()),
    "xlsb": as_xlsb,
    "ods": as_ods,
}


@pytest.mark.parametrize("zipped", [False, True], ids=["bare", "zipped"])
@pytest.mark.parametrize("form", WRITERS)
def test_each_gives_the_same_loans_whatever_its_name(tmp_path, form, zipped):
    WRITERS[form](path := tmp_path / "loans.dat")
    if zipped:
        path = packed(tmp_path / "sent.zip", {"a/loans.dat": path.read_bytes(), "README.md": "x"})
    read = read_files(path, as_of=AS_OF)
    assert {name: read[name] for name in EXPECTED} == EXPECTED


def test_a_repeated_row_of_an_ods_file_counts_each_time_up_to_the_limit(tmp_path, monkeypatch):
    as_ods(path := tmp_path / "loans.ods", 't:number-rows-repeated="3" t:visibility="collapse"')
    read = read_files(path, as_of=AS_OF)
    assert (read["line"], read["drawn"]) == ([2, 3, 4, 5], [1000.5, 2000, 2000, 2000])
    assert "like the others: 3 of them" in read.warnings
    monkeypatch.setattr(raw, "UNPACKED_FLOOR", 1000)
    as_ods(path, 't:number-rows-repeated="1000000000"')
    with pytest.raises(DataRefused, match="past the limit"):
        read_files(path, as_of=AS_OF)


def test_a_code_means_what_its_label_says(tmp_path):
    loans = pd.DataFrame({"drawn": [100, 200], "pd": 0.01, "defaulted": [1, 0]})
    labels = {"defaulted": {1: "no", 0: "yes"}}
    pyreadstat.write_dta(loans, tmp_path / "loans.dta", variable_value_labels=labels)
    assert read_files(tmp_path / "loans.dta")["defaulted"] == [False, True]


def test_a_dataset_is_one_register_with_its_text_decoded(tmp_path):
    for bank in ("A%20B", "C", "__HIVE_DEFAULT_PARTITION__"):
        part = pl.DataFrame({"borrower_id": ["é".encode()], "drawn": 100.0, "pd": 0.01})
        part.write_parquet(tmp_path / f"bank_id={bank}/part-0.parquet", mkdir=True)
    (tmp_path / "_SUCCESS").touch()
    read = read_files(tmp_path)
    assert (read["bank_id"], read["borrower_id"]) == (["A B", "C", None], ["é"] * 3)
    assert len(read.intake.parsed) == 1


def test_a_zip_stops_at_the_limit_and_another_format_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(raw, "UNPACKED_FLOOR", 1000)
    with pytest.raises(DataRefused, match="unpack"):
        read_files(packed(tmp_path / "big.zip", {"loans.csv": "drawn,pd\n" + "1,0\n" * 10**6}))
    (tmp_path / "loans.db").write_bytes(b"SQLite format 3\0" + bytes(100))
    with pytest.raises(DataRefused, match="is an SQLite database"):
        read_files(tmp_path / "loans.db")
