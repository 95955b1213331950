"""Today's expected credit losses, from a bank's file to the answer."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact
from sme_impact.schemas.errors import DataRefused
from support.projected import BOOK, published

ECL = {"A": 6_730.77, "B": 55_314.51, "C": 900_000}


def test_by_stage_beside_the_provisions(cli):
    result = published().ecl()
    assert result.table["stage", "exposure", "provisions"].rows() == [
        (1, 200e6, 400_000),
        (2, 40e6, 800_000),
        (3, 6e6, 2_700_000),
    ]
    assert result.table["ecl"].to_list() == pytest.approx([673_077, 1_106_290, 2_700_000], abs=1)
    assert "Under-provided: B by €579,367" in cli("ecl").out


def test_provisions_that_are_on_no_loan_count_for_the_bank(cli):
    published(bank={"eligible_provisions": 5e6})
    shown = cli("ecl").out
    assert "No bank is under-provided" in shown
    assert "Another €1.10m are on no loan" in shown


def test_each_loan_is_printed_kept_and_explained():
    run = published()
    expected = {loan["exposure_id"]: pytest.approx(ECL[loan["kind"]], abs=0.01) for loan in BOOK}
    assert dict(run.ecl(by="exposure_id").table["exposure_id", "ecl"].rows()) == expected
    [kept] = Path("results/analyses").glob("*/ecl/loans.parquet")
    assert dict(pl.read_parquet(kept)["exposure_id", "ecl"].rows()) == expected
    for loan in ("A0", "B0", "C0"):
        assert run.explain(loan).table.filter(figure="ecl")["value"].item() == expected[loan]
    years = run.explain("B0").table.filter(pl.col("figure").str.starts_with("loss_in_year"))
    assert years["value"].to_list() == pytest.approx([33_962, 18_455, 2_897], abs=0.5)


def read(text):
    Path("loans.csv").write_text(text)
    return sme_impact.run("loans.csv", rules="crr", report=False)


@pytest.mark.parametrize(
    ("header", "cells", "name", "values"),
    [
        ("IFRS 9 Stage", "Stage 1;S2;3.0", "stage", ["1", "2", "3"]),
        ("Wertminderungsstufe", "Stufe 2;POCI;", "stage", ["2", "poci", None]),
        ("stage", "1;1;1", "stage", ["1", "1", "1"]),
        ("stage", "1;0;0", "input_stage", ["1", "0", "0"]),
        ("DPD", "0;45;120", "days_past_due", [0, 45, 120]),
        ("interest_rate", "0.04;-0.005;0", "interest_rate", [0.04, -0.005, 0]),
        ("Interest rate", "4.5;0.5;3", "interest_rate", [0.045, 0.005, 0.03]),
        ("Zinssatz", "4.5%;0.1%;", "interest_rate", [0.045, 0.001, None]),
        ("Repayment type", "In fine;Annuity;linear", "repayment", ["bullet", "annuity", "linear"]),
        ("Repayment", "250;120;90", "input_Repayment", ["250", "120", "90"]),
    ],
)
def test_columns_as_banks_write_them(header, cells, name, values):
    rows = "".join(f"100000,0.01,{cell}\n" for cell in cells.split(";"))
    found = read(f"drawn,pd,{header}\n{rows}").table("results").sort("line")[name]
    assert found.to_list() == pytest.approx(values)


@pytest.mark.parametrize(
    ("header", "cells", "advice"),
    [
        ("Credit stage", "1;2;1", 'stage = "Credit stage"'),
        ("Nb days late", "0;45;0", 'days_past_due = "Nb days late"'),
        ("interest_rate", "0.5;0.75;0.9", 'interest_rate = "percent"'),
    ],
)
def test_what_would_change_a_loss_unread_is_a_doubt(header, cells, advice):
    rows = "".join(f"100000,0.01,false,{cell}\n" for cell in cells.split(";"))
    with pytest.raises(DataRefused, match=advice):
        read(f"drawn,pd,defaulted,{header}\n{rows}")


def test_a_row_that_contradicts_itself_is_rejected():
    rows = ["3,false,0.04", "4,,0.04", "1,,4", *["1,,0.04"] * 400]
    run = read(
        "stage,defaulted,interest_rate,drawn,pd\n" + "".join(f"{r},1e5,0.01\n" for r in rows)
    )
    assert run.table("rejects")["reason"].to_list() == [
        'stage "3" is default, but defaulted is false',
        'stage "4" is not one of 1, 2, 3, poci; map it under [values.stage] in the layout',
        'interest_rate "4" is not a fraction from -0.1 to 1, such as 0.04 for 4%',
    ]


def test_a_register_that_shows_no_stage_is_said_to():
    notes = read("drawn,pd\n100000,0.01\n").ecl().notes
    assert any("all performing loans are in stage 1" in note for note in notes)
