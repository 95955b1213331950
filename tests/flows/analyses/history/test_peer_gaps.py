"""Why a bank's weight differs from the system's, and the page that tells the bank so."""

from pathlib import Path

import polars as pl
import pytest

import sme_impact
from sme_impact.schemas.errors import UsageError

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]

LOAN = {
    "drawn": 5e6,
    "pd": 0.01,
    "lgd": 0.45,
    "maturity": 2.5,
    "turnover": 2e8,
    "approach": "irb_a",
}
WEIGHT = 0.923168  # Basel II, Annex 5.
STATE = {"guaranteed_share": 0.5, "guarantor_type": "sovereign", "guarantor_rating": "AAA"}


def run_of(**odd):
    """Four banks with the same book and no shared borrower, but for what Alder does otherwise."""
    rows = [
        LOAN | {"bank_id": bank, "borrower_id": f"{bank}{n}"} | (odd if bank == "Alder" else {})
        for bank in ("Alder", "Birch", "Cedar", "Hazel")
        for n in range(3)
    ]
    pl.DataFrame(rows).write_csv("loans.csv")
    return sme_impact.run("loans.csv", rules="crr", overrides={"irb.scaling": 1}, report=False)


@pytest.mark.parametrize(
    ("odd", "step", "own"),
    [
        ({"lgd": 0.225}, "lgd", WEIGHT / 2),
        ({"pd": 0.0025}, "pd", 0.4947),
        ({"maturity": 1.0}, "maturity", WEIGHT * (1 - 1.5 * 0.137486)),
        ({"approach": "sa"}, "approach", 1.0),
        (STATE, "cover", WEIGHT / 2),
        ({"counterparty_type": "sovereign", "zero_weight": True}, "mix", 0.0),
    ],
)
def test_a_bank_that_differs_in_one_way_has_its_gap_in_that_step(cli, odd, step, own):
    result = run_of(**odd).peers()
    steps = dict(result.tables["peer_gaps"].filter(bank_id="Alder")["step", "risk_weight"].rows())
    gap = own - (own + 3 * WEIGHT) / 4
    assert sum(steps.values()) == pytest.approx(gap, abs=1e-4)
    # The weight is concave in the PD, so a little of that gap is left to mix.
    assert steps[step] == pytest.approx(gap, abs=0.04 if step == "pd" else 1e-4)
    assert any("No borrower has a PD at two banks" in note for note in result.notes)


def test_a_bank_that_halves_its_lgds_is_named_first(cli):
    run_of(lgd=0.225)
    assert "most are Alder's LGDs (−34.62 points)" in cli("peers").out


def test_a_banks_page_has_its_own_figures_and_names_no_other(cli):
    run_of(lgd=0.225)
    rows = Path("loans.csv").read_text().splitlines()
    faulty = [rows[1].replace("0.01", "high"), rows[-1].replace("0.01", "Hazel's")]
    Path("loans.csv").write_text("\n".join([*rows[:-3], *faulty[:1], *rows[-3:], faulty[1]]))
    Path("banks.csv").write_text(
        "bank_id,own_funds,gross_income_1,gross_income_2,gross_income_3\nAlder,1500000,0,0,0\n"
    )
    run = sme_impact.run(
        "loans.csv", rules="crr", banks="banks.csv", max_rejected=0.5, report=False
    )
    page = run.report(bank="Alder").read_text()
    for words in (
        "48.93%",
        "none weigh less and 3 more",
        "Why its weight differs",
        "Total capital",
        "&#34;high&#34;",
    ):
        assert words in page
    assert [bank for bank in ("Birch", "Cedar", "Hazel") if bank in page] == []
    with pytest.raises(UsageError, match="did you mean Alder"):
        run.report(bank="Aldr")


def test_people_see_the_approaches_in_use_and_programs_every_row(cli):
    run_of()
    assert "IRB-F" not in cli("stress", "--downgrade", 1, "--by", "bank").out
    assert "IRB-F" in cli("stress", "--downgrade", 1, "--all-approaches").out
    assert len(cli("stress", "--downgrade", 1, "--by", "bank", "--format", "json").rows) == 16


@pytest.mark.parametrize(
    ("rules", "baseline", "to"), [("crr3", "CRR", "crr3"), ("crr", "Basel II", "crr")]
)
def test_terminal_report_and_brief_share_one_portfolio_and_one_baseline(cli, rules, baseline, to):
    text = "drawn,pd,turnover,product,property_value,approach\n2e6,0.01,1e7,loan,,sa\n"
    text += "1e6,0.01,1e7,commercial_mortgage,4e6,sa\n"
    Path("loans.csv").write_text(text)
    shown = cli("run", "loans.csv", "--rules", rules, "--direct").out
    assert (f" {baseline} " in shown, "Basel I " in shown, "SME portfolio" in shown) == (
        True,
        False,
        False,
    )
    run = sme_impact.open()
    previous = {"crr3": "crr", "crr": "basel2"}[to]
    opening, *_, closing = run.impact(from_=previous).table.filter(approach="actual")["capital"]
    page = (run.folder / "report.html").read_text()
    assert f"SME lending needs €{closing:,.0f} of capital" in page
    assert f"against €{opening:,.0f} under" in page
