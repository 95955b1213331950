"""`template`: cells worked by hand, the EBA's validation rules, and a bank's published bands."""

from collections import defaultdict
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from polars import col

import sme_impact
from sme_impact.flows.samples.system import write_system
from sme_impact.schemas.errors import UsageError
from support.small_runs import run_files, run_table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]
STATE = {"guarantor_type": "sovereign", "guarantor_zero_weight": True}
LOANS = [
    {"exposure_id": "G", "drawn": 2e6, "undrawn": 1e6, "guaranteed_share": 0.5, **STATE},
    {"exposure_id": "M", "drawn": 3e6, "product": "commercial_mortgage", "property_value": 4e6},
    {
        "exposure_id": "C",
        "drawn": 5e5,
        "provisions": 1e5,
        "collateral_type": "cash",
        "collateral_value": 1e5,
    },
    {"exposure_id": "I", "drawn": 4e6, "approach": "irb_f", "guaranteed_share": 0.25, **STATE},
]


def stored_run(folder, loans=LOANS, as_of="2024-12-31"):
    plain = {"bank_id": "=A", "pd": 0.01, "turnover": 9e7, "approach": "sa"}
    frame = pl.DataFrame([plain | loan for loan in loans], infer_schema_length=None)
    return sme_impact.open(run_table(frame, folder, rules="crr", as_of=as_of).out)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return stored_run(tmp_path_factory.mktemp("templates"))


def cells(table):
    return defaultdict(float, {tuple(row[1:4]): row[4] for row in table.rows()})


def test_parts_move_between_classes_and_the_workbook_shows_them(run):
    found = cells(run.template("C 07.00").table)
    expected = {
        ("0008", "0010", "0010"): 3e6 + 1e6 + 5e5,  # G, C, and what the property leaves of M.
        ("0008", "0010", "0030"): -1e5,
        ("0008", "0010", "0050"): -1.5e6,
        ("0008", "0010", "0130"): -1e5,
        ("0008", "0080", "0180"): 5e5,
        ("0008", "0010", "0220"): 1.25e6 + 1e6 + 3e5,
        ("0002", "0010", "0100"): 1.5e6 + 1e6,  # I's state guarantee takes its SA weight too.
        ("0002", "0140", "0200"): 1.25e6 + 1e6,
        ("0010", "0200", "0220"): 1e6,  # Article 126: 50%, on half of the value.
    }
    assert {cell: found[cell] for cell in expected} == pytest.approx(expected)
    book = openpyxl.load_workbook(run.folder.parents[1] / "analyses" / run.run_id / "C07.00.xlsx")
    page = book.active
    assert (page["A5"].value, page["A8"].value, page["C8"].value) == (
        "Sheet 0001: Total",
        "0010",
        6.5e6,
    )


def test_the_irb_loan_leaves_its_guaranteed_part_behind(run):
    found = cells(run.template("C08.01").table)
    row = [
        found["0012", "0010", code]
        for code in ("0010", "0020", "0070", "0110", "0230", "0250", "0300")
    ]
    assert row == pytest.approx([0.01, 4e6, -1e6, 3e6, 0.45, 912.5, 1])


def test_a_filed_return_and_the_loans_behind_a_cell(run, tmp_path):
    lines = [
        "sheet;row;column;value",
        "s0008;r10;220;2550000,40",
        "8;10;10;4400000",
        "1;10;30;-1",
        "8;90;10;5",
    ]
    (tmp_path / "filed.csv").write_text("\n".join(lines))
    result = run.template("C07.00", filed=tmp_path / "filed.csv")
    assert result.table["sheet", "column", "difference"].rows() == [
        ("0008", "0010", -1e5),
        ("0001", "0030", 99_999),
    ]
    assert any("we do not fill the row 90" in note for note in result.notes)
    loans = run.template("C07.00", cell="0008:0010:0220").table
    assert dict(loans["exposure_id", "value"].rows()) == pytest.approx(
        {"G": 1.25e6, "M": 1e6, "C": 3e5}
    )
    with pytest.raises(UsageError, match="We fill no column '0060'"):
        run.template("C07.00", cell="0008:0010:0060")


def test_the_change_of_loans_that_cannot_be_followed_is_not_put_down_to_size(tmp_path):
    stored_run(tmp_path, [{"drawn": 4e6, "approach": "irb_f"}])
    run = stored_run(tmp_path, [{"drawn": 4e6, "approach": "irb_f", "pd": 0.05}], "2025-03-31")
    result = run.template("CR8")
    assert set(result.table.filter(col("value") != 0)["row"]) == {"1", "8", "9"}
    assert any("cannot be followed" in note for note in result.notes)


def test_the_flow_of_irb_rwa(tmp_path):
    before = stored_run(tmp_path).table("results").filter(exposure_id="I")["rwa_irb_f"].item()
    run = stored_run(tmp_path, [LOANS[0], LOANS[3] | {"drawn": 6e6}], "2025-03-31")
    flow = dict(run.template("CR8").table["row", "value"].rows())
    assert flow == pytest.approx({"1": before, "2": before / 2, "9": 1.5 * before})


# The EBA's rules of version 3.0: a column, or a row, and those that add up to it.
COLUMN_RULES = {
    "C07.00": {
        "0040": "0010 0030",
        "0090": "0050 0060 0070 0080",
        "0110": "0040 0090 0100",
        "0150": "0110 0120 0130",
    },
    "C08.01": {"0090": "0020 0070 0080", "0260": "0255 0256 0257"},
}
ROW_RULES = {
    "C07.00": "0070 0080 0090 0110 0130",
    "C08.01": "0070 0080 0160 0170 0180",
    "C08.03": "0020 0030",
}
NOT_ADDITIVE = {"C07.00": "", "C08.01": "0010 0230 0250 0300", "C08.03": "0030 0050 0060 0070 0080"}
BANDS = ["0010", "0040", "0050", "0060", "0070", "0100", "0130", "0170"]


@pytest.mark.parametrize(
    ("rules", "names"), [("crr", "C07.00 C08.01 CR6"), ("crr3", "C07.00 C08.03 CR4")]
)
def test_the_validation_rules_hold_on_a_system_and_rwa_are_the_summarys(tmp_path, rules, names):
    write_system(tmp_path / "demo", 600, 0)
    files = [tmp_path / "demo/quarters/2025-12-31"]
    run = sme_impact.open(
        run_files(
            files, tmp_path / "out", rules=rules, banks=tmp_path / "demo/banks.csv", max_rows=9000
        ).out
    )
    tables = {name: run.template(name).table for name in names.split()}
    for name in tables.keys() & ROW_RULES.keys():
        found = defaultdict(float, {row[:4]: row[4] for row in tables[name].rows()})
        for bank, sheet, row, column in list(found):
            value = pytest.approx(found[bank, sheet, row, column], abs=0.01)
            if parts := COLUMN_RULES.get(name, {}).get(column):
                assert sum(found[bank, sheet, row, each] for each in parts.split()) == value
            if row == "0010" and column not in NOT_ADDITIVE[name]:
                assert (
                    sum(found[bank, sheet, each, column] for each in ROW_RULES[name].split())
                    == value
                )
            if (name, row, column) == ("C07.00", "0220", "0215"):
                assert 0.75 * found[bank, sheet, row, "0200"] == value

    def total(name, rows, column):
        return tables[name].filter(col("row").is_in(rows), column=column)["value"].sum()

    in_sa = total("C07.00", ["0010"], "0220")
    # Under IRB, equity and other items are in none of these templates.
    held = run.table("results").filter(col("segment").is_in(["equity", "other_items"]))
    apart = held.filter(col("approach_used") != "sa")["rwa_actual"].sum()
    whole = run.table("summary").filter(approach="actual")["rwa"].sum()
    in_irb = pytest.approx(whole - in_sa - apart)
    if rules == "crr":
        assert (total("C08.01", ["0010"], "0260"), total("CR6", BANDS, "j")) == (in_irb, in_irb)
    else:
        assert total("C08.03", BANDS, "0090") == in_irb
        assert total("CR4", list(map(str, range(1, 17))), "e") == pytest.approx(in_sa)


def test_dekabanks_published_bands(tmp_path):
    bands = pl.read_csv(
        Path(__file__).parents[3] / "reference/pillar3-cr6.csv", schema_overrides={"row": str}
    )
    bands = bands.with_columns(bank_id=col("class") + col("row"))
    loans = bands.select("bank_id", "pd", "lgd", "maturity", drawn="ead", turnover=2e8)
    run = sme_impact.open(run_table(loans, tmp_path, rules="crr3").out)
    ours = run.template("CR6", approach="irb_a").table.filter(column="j")
    # The published mean PD of row 0150 is 16.9%, which lies in the band before.
    both = bands.join(ours, ["bank_id"]).filter(
        col("row").replace("0150", "0140") == col("row_right")
    )
    ratios = both.group_by("class").agg(pl.sum("value") / pl.sum("rwa")).sort("class")["value"]
    assert (both.height, ratios.to_list()) == (13, pytest.approx([1.005, 1.000], abs=5e-4))
    assert both.filter((col("value") / col("rwa") - 1).abs() < 0.001).height == 7
