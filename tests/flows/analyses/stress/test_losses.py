"""What shocks cost, worked by hand, and who defaults."""

from functools import cache
from pathlib import Path

import polars as pl
import pytest

from sme_impact.flows.analyses.stress.shocked import Stress
from sme_impact.flows.analyses.stress.stress import stress
from sme_impact.schemas.inputs.scenario import Scenario
from support.small_runs import run_files, run_table
from support.stored import QUICK

pytestmark = pytest.mark.usefixtures("no_catalog")

FAULTS = Path(__file__).parents[3] / "faults/answers"
CRR3 = {"rules": "crr3", "as_of": "2025-12-31"}
LOAN = {"drawn": 10e6, "pd": 0.01, "turnover": 1e8}
STATE = {"guarantor_type": "sovereign", "guarantor_zero_weight": True}
# Each is a bank of one loan.
BOOKS = {
    "plain": {},
    "provided": {"provisions": 1e6},
    "well provided": {"provisions": 6e6},
    "own lgd": {"lgd": 0.6},
    "guaranteed": {"guaranteed_amount": 8e6, **STATE},
    "cash": {"collateral_type": "cash", "collateral_value": 5e6},
    "cash, own lgd": {"collateral_type": "cash", "collateral_value": 5e6, "lgd": 0.15},
    "line": {"undrawn": 5e6},
    "no pd": {"pd": None, "external_rating": "BBB"},
    "retail": {"drawn": 1e5, "turnover": 1e6},
    "home": {"drawn": 1e5, "counterparty_type": "individual", "product": "residential_mortgage"}
    | {"property_value": 2e5},
}


@pytest.fixture(scope="module")
def shocked(tmp_path_factory):
    loans = [LOAN | {"bank_id": name} | book for name, book in BOOKS.items()]

    @cache
    def run_under(rules):
        frame = pl.DataFrame(loans, infer_schema_length=None)
        return run_table(frame, tmp_path_factory.mktemp(rules), rules=rules)

    @cache
    def after(rules, **shocks):
        run = run_under(rules)
        table = Stress(run, Scenario(**shocks), run.rules).compared(["bank_id"])
        return {(row["bank_id"], row["approach"]): row for row in table.to_dicts()}

    return after


@pytest.mark.parametrize(
    ("rules", "book", "loss", "rwa_sa"),
    [
        # CRR3: an LGD of 40%, and 100% on what is left once a fifth is provided for (127).
        ("crr3", "plain", 4e6, 6e6),
        ("crr3", "provided", 3e6, 6e6),
        ("crr3", "well provided", 0, 4e6),
        ("crr3", "own lgd", 6e6, 4e6),
        ("crr3", "guaranteed", 0.4 * 2e6, 1.2e6),
        ("crr3", "cash", 0.4 * 5e6, 3e6),
        ("crr3", "line", 0.4 * 12e6, 7.2e6),
        ("crr3", "no pd", 4e6, 6e6),
        ("crr3", "retail", 40_000, 60_000),
        ("crr3", "home", 20_000, 80_000),
        ("crr", "plain", 4.5e6, 5.5e6),
        ("basel3", "plain", 4e6, 6e6),
        ("basel2", "plain", 4.5e6, 5.5e6),
        # These know no provisions, so the loss is written off.
        ("cp3", "plain", 4.5e6, 1.5 * 5.5e6),
        ("cp3", "guaranteed", 0.9e6, 1.5 * 1.1e6),
        ("cp3", "home", 35_000, 0),
        ("basel1", "plain", 4.5e6, 5.5e6),
        ("basel1", "guaranteed", 0.9e6, 1.1e6),
    ],
)
def test_a_default_costs_the_same_under_every_approach(shocked, rules, book, loss, rwa_sa):
    rows = shocked(rules, default_largest=1)
    losses = [rows[book, approach]["loss"] for approach in ("sa", "irb_f", "irb_a")]
    assert losses == pytest.approx([loss] * 3, abs=0.01)
    assert rows[book, "sa"]["rwa_after"] == pytest.approx(rwa_sa, abs=0.01)


@pytest.mark.parametrize(
    ("rules", "lgd", "adjustment"),
    # CP3's maturity adjustment applies in default too: 1 ÷ (1 − 1.5 × 0.08451²).
    [("cp3", 0.45, 1 / (1 - 1.5 * 0.08451**2)), ("crr", 0.45, 1), ("crr3", 0.4, 1)],
)
def test_irb_counts_a_booked_loss_once(shocked, rules, lgd, adjustment):
    rows = shocked(rules, default_largest=1)
    for book, approach, loss in (("plain", "irb_f", lgd * 10e6), ("own lgd", "irb_a", 6e6)):
        row = rows[book, approach]
        assert row["rwa_after"] == pytest.approx(12.5 * loss * (adjustment - 1), abs=0.01)
        assert row["capital_with_el_after"] == pytest.approx(loss * adjustment)


@pytest.mark.parametrize(
    ("rules", "shocks", "book", "loss"),
    [
        ("crr3", {"pd_multiplier": 100}, "plain", 4e6),
        ("crr3", {"pd_multiplier": 3}, "plain", 0.02 * 4e6),
        ("crr3", {"pd_multiplier": 3}, "provided", 0),
        ("crr3", {"pd_multiplier": 0.5}, "plain", 0),
        ("basel1", {"pd_multiplier": 3}, "plain", 0.02 * 4.5e6),
        ("crr3", {"lgd_add": 0.1}, "own lgd", 0.01 * 1e6),
        ("crr3", {"lgd_add": 0.1, "default_largest": 1}, "guaranteed", 0.5 * 2e6),
        ("crr3", {"withdraw_guarantees": "all"}, "guaranteed", 0.01 * 0.4 * 8e6),
        ("crr3", {"collateral_cut": 0.5, "default_largest": 1}, "cash", 0.4 * 7.5e6),
        # The foundation LGD goes from 20% to 30%.
        ("crr3", {"collateral_cut": 0.5, "default_largest": 1}, "cash, own lgd", 0.25 * 10e6),
        ("crr3", {"drawdown": 1, "default_largest": 1}, "line", 0.4 * 15e6),
        # A PD of 1% has a default rate of 14.027% at the 99.9% quantile.
        ("basel1", {"downturn": 0.999}, "plain", 0.13027 * 4.5e6),
        # CP3 does not weigh this loan. At a mortgage's correlation of 15%, the rate is 11.026%.
        ("cp3", {"downturn": 0.999}, "home", 0.10026 * 35_000),
    ],
)
def test_no_shock_spares_a_bank_on_sa(shocked, rules, shocks, book, loss):
    assert shocked(rules, **shocks)[book, "sa"]["loss"] == pytest.approx(loss, rel=1e-4)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Two banks with one book and €15m: S on SA, and F on IRB-F."""
    folder = FAULTS / "sa-stress"
    out = tmp_path_factory.mktemp("twins")
    return run_files([folder / "l.csv"], out, banks=folder / "banks.csv", **CRR3)


def test_two_banks_with_one_book_lose_the_same_and_are_insolvent(twins):
    kept = stress(twins, default_largest=1).tables["stress"]
    irb, sa = kept.filter(approach="actual").to_dicts()
    assert [(row["loss"], row["own_funds_after"]) for row in (irb, sa)] == [(20e6, -5e6)] * 2
    assert sa["ratio_after"] == pytest.approx(-5e6 / (30e6 + 40e6 + 1.5e6))
    # The shortfall is that of the other loan alone: 40m × 1% × 40%.
    assert irb["ratio_after"] * irb["total_rwa_after"] == pytest.approx(-5e6 - 160_000)


def test_the_reverse_test_takes_a_bank_on_sa_to_its_minimum(twins):
    found = stress(twins, reverse="minimum").table.filter(bank_id="S", approach="actual")
    # It may lose 15m − 8% × 91.5m = 7.68m, and each multiple of its PDs costs 360,000.
    assert found["outcome", "pd_multiplier"].row(0) == ("reached", 22.334)


def test_cp3_holds_no_capital_for_a_loss_that_it_has_booked(tmp_path):
    run = run_table([LOAN | {"bank_id": "A"}], tmp_path)
    banks = tmp_path / "banks.csv"
    banks.write_text("bank_id,own_funds,gross_income_1,gross_income_2,gross_income_3\nA,2e6,0,0,0")
    row = stress(run, pd_multiplier=2, banks=banks).table.row(1, named=True)
    assert row["own_funds_after"] == pytest.approx(2e6 - 45_000)
    assert row["surplus_after"] == pytest.approx(2e6 - row["capital_after"])


def test_a_default_that_spreads_to_a_borrowers_other_loans_is_booked_there_too(tmp_path):
    loans = [LOAN | {"borrower_id": "F", "drawn": 1e6, "pd": 0.5}, LOAN | {"borrower_id": "F"}]
    outcome = stress(run_table(loans, tmp_path, rules="crr3"), pd_multiplier=2)
    assert outcome.tables["stress_defaults"].rows() == [("bank", "borrower", "F", 11e6, 4.4e6)]


def test_states_are_not_among_the_largest_borrowers_and_defaults_are_named(cli):
    dated = ("--rules", "crr3", "--as-of", "2025-12-31")
    assert cli("run", FAULTS / "state-defaults/l.csv", *dated, *QUICK).status == 0
    done = cli("stress", "--scenario", "severe", "--by", "segment", "--format", "json")
    own = {row["segment"]: row for row in done.rows if row["approach"] == "actual"}
    assert (own["sovereign"]["loss"], own["sovereign"]["rwa_after"]) == (0, 0)
    assert own["sme_corporate"]["loss"] == pytest.approx(6.5e6 * (0.4 + 0.1))
    assert "The new defaults: A, B, C." in done.err
    assert "IRB" not in done.err
    asked = cli("stress", "--default-largest", 1, "--where", "counterparty_type=sovereign")
    assert "The new defaults: BUND." in asked.err
    masked = cli("report", "--pseudonyms")
    pages = [path.read_text(encoding="utf-8") for path in Path().rglob("report.html")]
    assert (masked.status, len(pages)) == (0, 1)
    assert ("BUND" in pages[0], "The new defaults: 1 borrower." in pages[0]) == (False, True)
