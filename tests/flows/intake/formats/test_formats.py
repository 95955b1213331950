"""One register, saved in every way, gives one result; and a broken file names its cause."""

import csv
import gzip
import io
import json
import pickle

import duckdb
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.doubts import Unresolved
from support.intake import read_files, read_saved

CLEAN = """exposure_id,borrower_id,drawn,rating,lgd,defaulted
001,Société,1234.56,37,0.45,false
002,Müller,2500000,default,,true
003,Müller,80.5,57,0.2,false
"""
COLUMNS = CLEAN.splitlines()[0].split(",")
EXPECTED = [
    ("001", "Société", 1234.56, "37", 0.45, False),
    ("002", "Müller", 2_500_000, "default", None, True),
    ("003", "Müller", 80.5, "57", 0.2, False),
]
FRENCH = """Encours au 31 décembre;;;;;;

;N° de prêt;SIREN;Encours (€);Cotation;LGD;Défaut
;001;Société;1\u00a0234,56 €;37,0;45 %;non
;;;;;;
;002;Müller;2 500 000,00 €;Défaut;n.d.;OUI
;003; Müller ;80,50 €;57;20 %;Non
;Total;;2 501 315,06 €;;;
Source : direction des risques
"""
OBJECTS = [dict(zip(COLUMNS, row, strict=True)) for row in EXPECTED]
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "no last line end": CLEAN.strip(),
    "last separator": CLEAN.replace("\n", ",\n"),
    "last separator on rows": CLEAN.replace("e\n", "e,\n"),
    "padded and quoted": CLEAN.replace(",Müller", ', "Müller"').replace("001", '"=""001"""'),
    "gzip": gzip.compress(CLEAN.encode()),
    "english": CLEAN.replace("drawn", "Outstanding").replace("1234.56", '"1,234.56"'),
    "swiss": CLEAN.replace("1234.56", "1'234.56"),
    "french": FRENCH.encode("cp1252"),
    "json lines": "\n".join(map(json.dumps, OBJECTS)),
    "json array": json.dumps(OBJECTS),
    "indented json array": json.dumps(OBJECTS, indent=2).replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("max_rows", [1, 1000])
def test_any_way_of_saving_gives_the_clean_result(read, way, max_rows):
    got = read(SAVED[way], max_rows=max_rows)
    assert got.rows.select(COLUMNS).rows() == EXPECTED
    assert (got.faults, got.warnings, got.carried) == ([], "", {})


def test_titles_and_totals_keep_lines_true(read):
    got = read(FRENCH)
    assert got["line"] == [4, 6, 7]
    assert got.set_aside == [(8, "total", 2_501_315.06), (9, "note", None)]


@pytest.mark.parametrize("form", ["parquet", "duckdb"])
def test_typed_files(tmp_path, form):
    frame = pl.DataFrame(EXPECTED, COLUMNS, orient="row").with_columns(
        pl.col("lgd").cast(pl.Float32), pl.col("drawn").cast(pl.Decimal(18, 2)), staff=pl.lit(7)
    )
    path = tmp_path / "it's [1]*.parquet"
    frame.write_parquet(path)
    if form == "duckdb":
        with duckdb.connect(path := tmp_path / "bank's.duckdb") as duck:
            duck.execute(
                'CREATE TABLE "the ""loans""" AS FROM frame; CREATE TABLE notes (text TEXT)'
            )
    got = read_files(path, max_rows=2)
    assert got.rows.select(COLUMNS).rows() == EXPECTED
    assert (got["line"], got["carried:staff"]) == ([1, 2, 3], [7, 7, 7])


@given(
    st.lists(st.text('ab,"\n\r ', max_size=6), min_size=1, max_size=12),
    st.sampled_from([1, 3, 100]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_quoted_text_and_its_lines_survive_any_cut(tmp_path_factory, notes, max_rows, end):
    notes = [f"x{note}" if place % 2 else f"{note}x" for place, note in enumerate(notes)]
    text, lines = io.StringIO(newline=""), []
    writer = csv.writer(text, lineterminator=end, quoting=csv.QUOTE_ALL)
    writer.writerow(["note", "drawn", "rating"])
    for place, note in enumerate(notes):
        lines.append(len(text.getvalue().splitlines()) + 1)
        writer.writerow([note, place, 37])
    got = read_saved(tmp_path_factory.mktemp("cut"), text.getvalue(), max_rows=max_rows)
    assert (got["carried:note"], got["line"]) == (notes, lines)
    assert got["drawn"] == list(range(len(notes)))


def test_stray_quotes_lose_no_row(read):
    text = 'note,drawn,rating\n12" pipe,1,37\n"Le Relais" SARL,2,37\nplain,3,37\n'
    assert read(text, max_rows=1)["drawn"] == [1, 2, 3]


def test_a_shifted_row_is_rejected_and_its_amount_unread(read):
    got = read("rating,drawn,undrawn\n37,100,\n37,1,500,\n37,300,\n37\n")
    assert got.faults == [(3, "row", "malformed"), (5, "row", "malformed")]
    assert got["drawn"] == [100, None, 300, None]


def test_json_keys_may_come_late_and_bad_lines_are_rejected(read):
    lines = [
        '{"drawn": 1.234, "pd": 0.01, "staff": 3}',
        "",
        "{broken",
        '{"drawn": "2,5", "pd": 0.01, "a/b": "late"}',
        '{"drawn": 1, "drawn": 2, "pd": 0.01}\n',
    ]
    got = read("\n".join(lines), '[units]\ndrawn = "thousands"', max_rows=1)
    assert got.faults == [(3, "row", "malformed"), (5, "row", "malformed")]
    assert got["drawn"] == [1234, None, 2500, None]
    assert (got["carried:a/b"][2], got["carried:staff"][0]) == ("late", 3)


def test_a_json_array_may_be_one_line_of_any_length(read):
    loans = [{"drawn": n, "pd": 0.01, "note": "}, {" * 500} for n in range(1500)]
    got = read(json.dumps([*loans, 7]))
    assert (got["drawn"], got.faults) == ([*range(1500), None], [(1501, "row", "malformed")])


def test_a_long_whole_number_keeps_its_digits(read):
    got = read('{"drawn": 1, "pd": 0.01, "account": 18446744073709551615}\n')
    assert got["carried:account"] == ["18446744073709551615"]


def test_a_total_amid_a_parquet_file_is_set_aside(tmp_path):
    ids = ["a", "b", "Total", "c", "d"]
    frame = pl.DataFrame({"exposure_id": ids, "drawn": [1, 2, 3, 4, 5], "pd": 0.01, "staff": 7})
    frame.write_parquet(tmp_path / "loans.parquet")
    got = read_files(tmp_path, max_rows=2)
    assert (got["line"], got.set_aside) == ([1, 2, 4, 5], [(3, "total", 3)])


def _parquet():
    pl.DataFrame({"drawn": [1], "pd": [0.1]}).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


BROKEN = {
    "is empty": b"",
    "header but no rows": "drawn,pd\n",
    "binary format": bytes(range(256)) * 4,
    "damaged gzip": gzip.compress(CLEAN.encode())[:-12],
    "damaged Parquet": _parquet()[:-20],
    "damaged xlsx": b"PK\x03\x04 and no more",
    "damaged workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "middle of line 4": CLEAN[:-14],
    "middle of line 3": SAVED["json lines"][:-9],
    "is truncated, or is not valid JSON": SAVED["json array"][:-9],
    "no closing bracket": SAVED["json array"][:-1] + ",",
    "not valid JSON.*unexpected character": SAVED["json array"] * 2,
    "empty JSON array": "[ ]",
    "line 2: a quotation mark": CLEAN.replace("Soc", '"Soc'),
    "not all utf-8": ("drawn,pd,note\n" + "1,0,é\n" * 200_000).encode() + b"1,0,\xe9\n",
    "is damaged, or in a": SAVED["utf-16"][:-1],
    "1,000,000 characters": CLEAN + "x" * 2_100_000,
    "the limit is 2,000": "drawn,pd" + ",x" * 2_000 + "\n",
    'no column drawn. It has: "amout", "pd"': "amout,pd\n1,0.1\n",
    "no column rating or pd": "drawn\n1\n",
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_file_names_its_cause(read, cause):
    with pytest.raises(DataRefused, match=f"(?s)loans.csv.*{cause}"):
        read(BROKEN[cause])


def test_unpacking_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(raw, "UNPACKED_FLOOR", 1000)
    with pytest.raises(DataRefused, match="unpacks to more than"):
        read(gzip.compress(b"drawn,pd\n" + b"1,0.1\n" * 500_000))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_an_accent_on_the_last_row_decides_the_encoding(read, encoding):
    text = "drawn,pd,note\n" + f"1,0.01,{'x' * 1000}\n" * 1100 + "1,0.01,é\n"
    assert read(text.encode(encoding))["carried:note"][-1] == "é"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_text_whose_separator_is_a_control_character_is_no_binary_file(read, encoding):
    got = read(CLEAN.replace(",", "\x01").encode(encoding), r'file.separator = "\u0001"')
    assert got.rows.select(COLUMNS).rows() == EXPECTED


def test_a_byte_order_mark_wins_over_the_layout(read):
    assert read(SAVED["mark"], 'file.encoding = "cp850"')["borrower_id"][0] == "Société"


@pytest.mark.parametrize(
    ("name", "saved", "stated"),
    [
        ("山田商店,ポンプ工業,製造業,建設業", "cp932", ""),
        ("山田商店,ポンプ工業,製造業,建設業", "cp932", 'file.encoding = "cp1252"'),
        ("Société Générale du Bâtiment", "cp1252", 'file.encoding = "utf-8"'),
        ("ÁGUA Ídolo", "utf-8", 'file.encoding = "cp1252"'),
    ],
)
def test_the_encoding_that_a_refusal_offers_reads_the_file(read, name, saved, stated):
    content = f'drawn,pd,borrower_id\n1,0.01,"{name}"\n'.encode(saved)
    with pytest.raises(Unresolved) as refusal:
        read(content, stated)
    assert read(content, refusal.value.lines)["borrower_id"] == [name]


def test_a_header_row_beyond_any_file_is_a_fault_of_the_layout(read):
    with pytest.raises(UsageError, match="header_row"):
        read(CLEAN, f"file.header_row = {10**22}")


def test_headers_stay_text(read):
    headers = ["x') DROP TABLE t --", "^.*$", "line", "rwa_sa", "RWA_SA", "0"]
    got = read(";".join(["drawn", "pd", *headers]) + "\n5;0.1;a;b;c;d;e;f\n")
    assert list(got.carried) == [*headers[:4], "RWA_SA_2", "0"]
    assert got.rows.select(pl.selectors.starts_with("carried:")).row(0) == tuple("abcdef")
    assert got["line"] == [2]


def test_all_work_can_travel_to_another_process(tmp_path):
    def pickled(work, items):
        copy = lambda thing: pickle.loads(pickle.dumps(thing))  # noqa: E731
        return [copy(copy(work)(copy(item))) for item in items]

    got = read_saved(tmp_path, FRENCH, executor=pickled, max_rows=2)
    assert got.rows.select(COLUMNS).rows() == EXPECTED
