"""Which sheet, row and band a part is in, by the instructions of 680/2014 and 2021/637."""

from pathlib import Path

import polars as pl
import pytest
from polars import col

import sme_impact
from sme_impact.schemas.errors import UsageError
from support.small_runs import run_files, run_table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]
FAULTS = Path(__file__).parents[3] / "faults/law"
MEMOS = ["0290", "0300", "0310", "0320"]


def fault(name, folder, rules):
    files = [FAULTS / name / "loans.csv"]
    return sme_impact.open(run_files(files, folder, rules=rules, as_of="2025-12-31").out)


def stored(folder, rules, *loans):
    plain = {"pd": 0.03, "turnover": 9e7, "approach": "sa"}
    frame = pl.DataFrame([plain | loan for loan in loans], infer_schema_length=None)
    return sme_impact.open(run_table(frame, folder, rules=rules).out)


def column(table, code, rows):
    found = table.filter(col("row").is_in(rows), col("value") != 0, column=code)
    return pytest.approx({(sheet, row): value for _, sheet, row, _, value in found.rows()})


@pytest.mark.parametrize(("name", "ead", "pd"), [("CR6", "e", "f"), ("C08.03", "0040", "0050")])
def test_the_band_and_the_mean_pd_are_the_borrowers(tmp_path, name, ead, pd):
    table = fault("cr6-band", tmp_path, "crr3").template(name).table
    assert set(table["row"]) == {"0100", "0110"}
    assert column(table, ead, ["0110"]) == {("qx2012", "0110"): 10e6}
    assert column(table, pd, ["0110"]) == {("qx2012", "0110"): 0.03}


def test_bands_keep_the_borrowers_sheet_while_c08_01_moves_the_part(tmp_path):
    guarantee = {"guaranteed_share": 0.5, "guarantor_type": "bank", "guarantor_pd": 0.001}
    owing = {"drawn": 4e6, "approach": "irb_a", "lgd": 0.6, **guarantee}
    pool = {"drawn": 1e6, "approach": "irb_a", "pool_class": "corporate", "borrower_count": 7}
    run = stored(tmp_path, "crr", owing, owing | {"defaulted": True, "elbe": 0.5}, pool)
    bands, rows = run.template("CR6").table, ["0010", "0100", "0170"]
    assert column(bands, "e", rows) == {("0011", "0100"): 5e6, ("0011", "0170"): 4e6}
    assert column(bands, "g", rows) == {("0011", "0100"): 8, ("0011", "0170"): 1}
    assert sorted(run.template("CR6", cell="0011:0100:g").table["value"]) == [1, 7]
    moved = column(run.template("C08.01").table, "0110", ["0010"])
    assert moved == {("0011", "0010"): 5e6, ("0006", "0010"): 4e6}


@pytest.mark.parametrize(
    ("rules", "corporates", "banks", "person"),
    [("crr", "0008", "0007", "7"), ("crr3", "qx2036", "qx19", "8")],
)
def test_memorandum_rows_rated_guarantors_and_a_large_person(
    tmp_path, rules, corporates, banks, person
):
    run = fault("sa-templates", tmp_path, rules)
    table = run.template("C07.00").table
    assert column(table, "0200", MEMOS) == {(corporates, "0290"): 3e6}
    assert column(table, "0230", ["0010"]) == {(banks, "0010"): 2e6}
    weights = run.template("CR5").table
    assert column(weights, "j", ["7", "8"]) == {("0000", person): 2e6}
    assert column(weights, "q", ["6", "17"]) == {("0000", "17"): 5e6}


def test_a_default_is_noted_on_its_borrowers_sheet_its_own_and_the_total(tmp_path):
    home = {"counterparty_type": "individual", "product": "residential_mortgage"}
    run = stored(
        tmp_path,
        "crr",
        {"drawn": 7e6, "counterparty_type": "bank", "defaulted": True},
        {"drawn": 1e5, "turnover": 1e6, "defaulted": True, "provisions": 5e4},
        {"drawn": 2e5, "property_value": 9e5, **home},
    )
    assert column(run.template("C07.00").table, "0010", MEMOS) == {
        ("0007", "0320"): 7e6,
        ("0009", "0300"): 1e5,
        ("0009", "0310"): 2e5,
        ("0011", "0300"): 1e5,
        ("0011", "0320"): 7e6,
    }
    for cell, value in {"0001:0320:0010": 7e6, "0009:0310:0220": 7e4}.items():
        assert run.template("C07.00", cell=cell).table["value"].to_list() == pytest.approx([value])
    with pytest.raises(UsageError, match="Row 0310 is on the sheets 0001, "):
        run.template("C07.00", cell="0010:0310:0010")


def test_a_part_is_rated_by_its_own_agency_or_through_its_state(tmp_path):
    guarantee = {"guaranteed_share": 1, "guarantor_sovereign_rating": "A"}
    run = stored(
        tmp_path,
        "crr",
        {"drawn": 2e6, "guarantor_type": "public_sector", **guarantee},
        {"drawn": 3e6, "guarantor_type": "sovereign", **guarantee},
        {"drawn": 5e6, "external_rating": "BBB"},
    )
    table = run.template("C07.00").table
    assert column(table, "0230", ["0010"]) == {("0002", "0010"): 6e5, ("0008", "0010"): 5e6}
    assert column(table, "0240", ["0010"]) == {("0004", "0010"): 1e6}


def test_each_kind_of_property_has_its_part_on_its_own_sheet(tmp_path):
    loan = {"exposure_id": "L", "drawn": 3e6, "pd": 0.01, "turnover": 9e7}
    pl.DataFrame([loan]).write_csv(tmp_path / "loans.csv")
    items = {"type": ["residential_property", "commercial_property"], "value": [2e6, 1e6]}
    pl.DataFrame(items | {"exposure_id": "L"}).write_csv(tmp_path / "items.csv")
    given = {"protections": [tmp_path / "items.csv"], "rules": "crr3"}
    run = sme_impact.open(run_files([tmp_path / "loans.csv"], tmp_path / "out", **given).out)
    assert column(run.template("C07.00").table, "0200", ["0010", *MEMOS]) == {
        ("qx2039", "0010"): 1.1e6,  # 55% of each value.
        ("qx2060", "0010"): 5.5e5,
        ("qx2040", "0010"): 1.35e6,
        ("qx2036", "0310"): 2.45e6,
        ("qx2036", "0290"): 5.5e5,
    }
