import polars as pl
import pytest

import sme_impact
from sme_impact.flows.intake.read import read_table
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.table import Column, Table
from support.intake import column, read_saved

FAULTS = [
    ("drawn", "", "missing"),
    ("drawn", "N/A", "missing"),
    ("drawn", "12a", "not_a_number"),
    ("drawn", "NaN", "not_a_number"),
    ("drawn", "5%", "not_a_number"),
    ("drawn", "-5.10", "negative"),
    ("drawn", "2e13", "too_large"),
    ("undrawn", "inf", "not_a_number"),
    ("lgd", "1.50", "above_one"),
    ("lgd", "0.4 €", "not_a_number"),
    ("maturity", "-1", "negative"),
    ("rating", "38", "unknown_grade"),
    ("rating", "", "no_rating"),
    ("external_rating", "A-1", "unknown_rating"),
    ("defaulted", "2", "not_boolean"),
    ("seniority", "mezzanine", "unknown_value"),
    ("exposure_id", "", "missing"),
    ("bank_id", "", "missing"),
    ("borrower_id", "1.23E+11", "rounded_id"),
]
SOUND = {"rating": "37", "external_rating": "A", "defaulted": "0", "seniority": "senior"}


@pytest.mark.parametrize(("name", "cell", "code"), FAULTS)
def test_a_bad_cell_rejects_its_row_alone(read, name, cell, code):
    sound = SOUND.get(name, "0.05")
    got = read(column(name, [sound, cell, sound, sound]))
    assert got.faults == [(3, name, code)]
    assert got["cell"][1] == (cell or None)


def test_the_reason_has_all_of_a_rows_faults(read):
    assert read("drawn,pd,maturity\nabc,0.1,-2\n")["reason"] == [
        'drawn "abc" is not a number; maturity "-2" is negative'
    ]


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("rating", ["37.0", " DÉFAUT ", "NR"], ["37", "default", None]),
        ("external_rating", ["bbb−", "BAA1", "Aaa", "NR"], ["BBB-", "Baa1", "Aaa", None]),
        ("defaulted", ["Oui", "no", "1.0", "FAUX", "-"], [True, False, True, False, None]),
        ("product", ["Residential mortgage", "LOAN"], ["residential_mortgage", "loan"]),
        ("borrower_id", ["007", "N/A", "-", "7.0"], ["007", None, None, "7.0"]),
    ],
)
def test_canonical_spelling(read, name, cells, expected):
    got = read(column(name, cells))
    assert (got[name], got.faults) == (expected, [])


def test_unknown_undrawn_is_marked(read):
    got = read(column("undrawn", ["", "n.d.", "Non-applicable", "5"]))
    assert got["assumed_undrawn"] == [False, True, False, False]


def test_only_a_performing_firm_needs_a_rating(read):
    got = read("drawn,pd,defaulted,counterparty_type\n1,,1,\n1,,0,bank\n1,,0,firm\n")
    assert got.faults == [(4, "pd", "no_rating")]


def test_layout_codes_and_constants(read):
    layout = """
        [values.defaulted]
        D = true
        "" = false
        [values.maturity]
        999 = ""
        [constants]
        external_rating = "NR"
        lgd = 0.4
    """
    got = read("drawn,defaulted,maturity\n1,d,999\n2,,1.5\n", layout)
    assert got.rows["exposure_id", "bank_id", "defaulted", "maturity", "lgd", "code"].rows() == [
        ("loans.csv:2", "bank", True, None, 0.4, None),
        ("loans.csv:3", "bank", False, 1.5, 0.4, None),
    ]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ('[columns]\ndrwan = "x"', "did you mean drawn"),
        ('[units]\ndrawn = "percent"', "choose among units, cents"),
        ("[constants]\nlgd = 45", 'lgd "45" is above 1'),
        ('[constants]\ncurrency = "beads"', "has no rate"),
        ('[when.pd]\n1 = { produkt = "loan" }', "did you mean product"),
        ('extends = "loans.csv.layout.toml"', "extends itself"),
        ("[rates]\nUSD = 0", "rates.USD"),
        ('[file]\nencoding = "klingon"', "no such encoding"),
        ('[file]\nrating_scale = "mine"', "no rating scale"),
    ],
)
def test_a_faulty_layout_is_a_usage_error(read, layout, message):
    with pytest.raises(UsageError, match=message):
        read("drawn,pd\n1,0.1\n", layout)


def test_a_table_in_memory():
    table = pl.DataFrame(
        {
            "exposure_id": [1.0, 2.0, 3.0],
            "drawn": [1.005e3, float("nan"), float("inf")],
            "rating": pl.Series(["37", "47", "57"], dtype=pl.Categorical),
            "lgd": [None, None, None],
            "tags": [[1], [2], [3]],
        }
    )
    assessed = sme_impact.assess(table, max_rejected=1)
    assert assessed.results[
        "file", "line", "exposure_id", "drawn", "rating_scale", "tags"
    ].rows() == [("table", 1, "1", 1005, "study", [1])]
    assert assessed.rejects["line", "exposure_id", "drawn", "code"].rows() == [
        (2, "2", None, "not_a_number"),
        (3, "3", None, "not_a_number"),
    ]


def test_a_last_row_named_all_is_a_total_if_it_is_the_sum(tmp_path):
    rows = "exposure_id,drawn,pd\na,10,0.1\nb,20,0.1\nall,{},0.1\n"
    assert read_saved(tmp_path, rows.format(30)).set_aside == [(4, "total", 30)]
    assert read_saved(tmp_path, rows.format(7))["drawn"] == [10, 20, 7]


def test_a_refusal_lists_the_headers_though_the_first_is_empty(tmp_path):
    with pytest.raises(DataRefused, match="Claims"):
        read_saved(tmp_path, '"","When","Claims"\n"1",1980-01-03,1.68\n')


def test_a_total_in_memory_is_not_set_aside_silently():
    table = pl.DataFrame({"exposure_id": ["a", "b", "Total"], "drawn": [1, 2, 3], "pd": 0.01})
    with pytest.warns(UserWarning, match=r"Set aside: line 3 \(total\)"):
        assert sme_impact.assess(table).results.height == 2


def test_another_table_is_read_alike_or_refused(tmp_path):
    columns = {"bank_id": Column("text", ""), "income": Column("number", "")}
    table = Table("", columns, required=("bank_id",))
    path = tmp_path / "banks.csv"
    path.write_text("Banque;Income;note\n007;-1 200,5;x\n")
    assert read_table(path, table, None).to_dicts() == [
        {"line": 2, "bank_id": "007", "income": -1200.5, "carried:note": "x"}
    ]
    path.write_text("bank_id,income\nA,1\nB,lots\n")
    with pytest.raises(DataRefused, match='line 3: income "lots" is not a number'):
        read_table(path, table, None)
