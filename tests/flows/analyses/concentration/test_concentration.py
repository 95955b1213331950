"""`concentration` and `economic-capital`, on a book that can be worked by hand."""

import polars as pl
import pytest

import sme_impact
from support.small_runs import run_table
from support.stored import as_analyst

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]
STATE = {"guaranteed_share": 0.5, "guarantor_type": "sovereign", "guarantor_zero_weight": True}
LOANS = [
    {"borrower_id": "F1", "group_id": "G", "drawn": 4e6, "sector": "building"},
    {"borrower_id": "F2", "group_id": "G", "drawn": 2e6, "sector": "building"},
    {"borrower_id": "F3", "drawn": 2e6},
    {"drawn": 2e6, "pool_class": "corporate", "borrower_count": 4},
    {"borrower_id": "F4", "drawn": 1.5e6, "defaulted": True},
    {"bank_id": "Birch", "borrower_id": "F1", "drawn": 8e6, **STATE},
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("concentration")
    plain = {"bank_id": "Alder", "pd": 0.01, "lgd": 0.45, "maturity": 1, "turnover": 9e7}
    plain |= {"sector": "trade", "margin": 0.02}
    (folder / "banks.csv").write_text(
        "bank_id,own_funds,tier1\nAlder,2e7,15000000\nBirch,3e7,20000000\n"
    )
    loans = pl.DataFrame([plain | loan for loan in LOANS], infer_schema_length=None)
    return sme_impact.open(run_table(loans, folder, rules="crr3", banks=folder / "banks.csv").out)


@pytest.fixture(scope="module")
def tables(run):
    return run.concentration().tables


K = 0.45 * (0.140273 - 0.01)  # Basel's worst-case rate at a PD of 1% is 14.0273%.


def test_the_index_and_the_adjustment(tables):
    found = tables["concentration"].row(0, named=True)
    hhi = 0.6**2 + 0.2**2 + 4 * 0.05**2
    severity = 0.45 + 0.25 * 0.55
    adjustment = 1e7 * hhi * severity * (4.8336 * (K + 0.0045) - K) / (2 * K)
    expected = {
        "hhi": hhi,
        "largest_share": 0.6,
        "granularity_adjustment": adjustment,
        "borrowers": 6,
    }
    expected |= {"irb_capital": 1e7 * K, "left_out": 1, "left_out_exposure": 1.5e6}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert tables["concentration_by"]["hhi"][0] == pytest.approx(0.6**2 + 0.4**2)


def test_large_exposures_are_after_cover_and_a_group_is_followed_across_banks(tables):
    assert tables["large_exposures"][
        "bank_id", "group_id", "after_mitigation", "breach"
    ].rows() == [
        ("Alder", "G", 6e6, True),
        ("Alder", "F3", 2e6, False),
        ("Alder", "F4", 1.5e6, False),
        ("Birch", "F1", 4e6, False),
    ]
    assert tables["system_groups"]["group_id", "banks", "ead"].row(0) == ("G", 2, 14e6)


def test_a_guaranteed_part_is_not_lost_and_raroc_is_on_both_capitals(run):
    birch = run.economic_capital().table.row(1, named=True)
    loss, income = 4e6 * 0.45, 0.02 * 8e6
    assert (birch["el"], birch["var"]) == pytest.approx((0.01 * loss, loss))
    assert birch["raroc"] == pytest.approx((income - 0.01 * loss) / (0.99 * loss))
    assert birch["raroc_regulatory"] == pytest.approx((income - 0.01 * loss) / (4e6 * K), rel=1e-4)


@pytest.mark.catalog
def test_both_are_in_duckdb_and_in_the_report(cli, run, tables):
    out = run.folder.parents[1]
    options = ("--by", "sector", "--sector-correlation", 0.5, "--out", out)
    assert "Economic capital by sector" in cli("economic-capital", *options).out
    assert as_analyst("SELECT count(*) FROM analyses.capital_by_column", out) == [(3,)]
    page = run.report(pseudonyms=True).read_text()
    assert ("The loss curve of Bank 1" in page, "Large exposures" in page) == (True, True)
    assert not [name for name in ("Alder", ">F3<", "building") if name in page]


def small_run(folder, *loans):
    plain = {"pd": 0.01, "lgd": 0.45, "maturity": 1, "turnover": 9e7}
    frame = pl.DataFrame([plain | loan for loan in loans], infer_schema_length=None)
    return sme_impact.open(run_table(frame, folder, rules="crr3").out)


def test_a_borrower_with_no_pd_counts_in_the_index_and_a_rejected_loan_is_named(tmp_path):
    rated = {"borrower_id": "A", "drawn": 8e6, "pd": None, "external_rating": "BBB"}
    others = [{"borrower_id": "B", "drawn": 2e6}, {"borrower_id": "C", "drawn": 9e6, "lgd": -1.0}]
    run = small_run(tmp_path, rated, *others)
    result = run.concentration()
    assert result.table["hhi", "irb_capital"].row(0) == pytest.approx((0.68, 2e6 * K), rel=1e-4)
    assert result.tables["largest_groups"]["group_id"].to_list() == ["A", "B"]
    assert any("leave out 1 rejected loan" in note for note in result.notes)
    assert run.economic_capital().table["ead", "left_out"].row(0) == (2e6, 1)


def test_a_guarantor_with_no_pd_that_is_not_free_of_risk_takes_none_away(tmp_path):
    guarantee = {"guaranteed_share": 1, "guarantor_type": "firm", "guarantor_rating": "BBB"}
    run = small_run(tmp_path, {"borrower_id": "A", "drawn": 8e6, "lgd": 0.9, **guarantee})
    assert run.concentration().table["irb_capital"].item() == pytest.approx(16e6 * K, rel=1e-4)
    result = run.economic_capital()
    assert result.table["el"].item() == pytest.approx(8e6 * 0.9 * 0.01)
    assert any("keeps its borrowers' risk" in note for note in result.notes)
