"""Every analysis sees all that a bank holds."""

from pathlib import Path

import polars as pl
import pytest
from polars import col

import sme_impact

pytestmark = pytest.mark.usefixtures("no_catalog")

ASSETS = {
    "loan": {"drawn": 10e6, "borrower_id": "F", "pd": 0.01, "turnover": 200e6},
    "shares": {"drawn": 2e6, "borrower_id": "F", "asset_kind": "equity", "equity_kind": "listed"},
    "project": {
        "drawn": 4e6,
        "specialised": "project",
        "slot": 3,
        "maturity": 9.0,
        "infrastructure": True,
    },
    "cash": {"drawn": 50e6, "asset_kind": "cash"},
    "premises": {"drawn": 3e6, "asset_kind": "other_asset"},
    "fund": {"drawn": 1e6, "asset_kind": "fund", "fund_weight": 0.5},
    "bond": {"drawn": 5e6, "asset_kind": "covered_bond", "external_rating": "AAA"},
    "swaps": {"drawn": 0.0, "asset_kind": "outside", "reported_rwa": 0.7e6},
    "state": {
        "drawn": 30e6,
        "counterparty_type": "sovereign",
        "country": "IT",
        "external_rating": "BBB",
    },
}
BANK = {"bank_id": "B", "own_funds": 5e6, "tier1": 4e6, "market_rwa": 1e6, "other_rwa": 0.0}
BANK |= dict.fromkeys(
    ("gross_income_1", "gross_income_2", "gross_income_3", "business_indicator"), 0.0
)
LOAN_IN_IRB = 10e6 * 0.923168 * 1.06  # Basel II, Annex 5.


@pytest.fixture
def publish(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def publish(rules="crr", approach="sa", as_of="2024-12-31", bank=(), **changes):
        rows = [
            {"bank_id": "B", "exposure_id": name} | row | changes.get(name, {})
            for name, row in ASSETS.items()
        ]
        pl.DataFrame(rows).write_csv("assets.csv")
        pl.DataFrame([BANK | {"approach": approach} | dict(bank)]).write_csv("banks.csv")
        return sme_impact.run(
            "assets.csv", rules=rules, as_of=as_of, banks="banks.csv", report=False
        )

    return publish


def cells(run, name, column, **where):
    return dict(run.template(name).table.filter(column=column, **where)["row", "value"].rows())


def test_ov1_ties_to_the_total_of_solvency(publish):
    run = publish(approach="irb_f")
    expected = {"2": 1e6, "3": LOAN_IN_IRB + 3e6, "4": 4e6 * 1.15 * 0.75, "EU 4a": 5.8e6}
    expected["1"] = sum(expected.values())
    expected |= {
        "outside": 0.7e6,
        "other": 0,
        "20": 1e6,
        "23": 0,
        "floor": 0,
        "29": expected["1"] + 1.7e6,
    }
    assert cells(run, "OV1", "a") == pytest.approx(expected, rel=1e-6)
    assert run.solvency().table.filter(approach="actual")["total_rwa"].item() == pytest.approx(
        expected["29"], rel=1e-6
    )
    Path("filed.csv").write_text("row,column,value\nEU4a,a,5800000\n29,a,9000000\n")
    assert run.template("OV1", filed="filed.csv").table["row"].to_list() == ["29"]


def test_cr10_has_the_slots_and_the_simple_method(publish):
    run = publish(approach="irb_f")
    assert cells(run, "CR10", "e") == pytest.approx(
        {"6": 3.45e6, "12": 3.45e6, "14": 5.8e6, "16": 5.8e6}
    )
    assert cells(run, "CR10", "f", sheet="1") == pytest.approx({"6": 112e3, "12": 112e3})
    relief = cells(run, "C08.01", "0257", sheet="0010")
    assert relief == pytest.approx(dict.fromkeys(("0010", "0016", "0020", "0080"), -1.15e6))


def test_cr4_has_a_row_for_each_class(publish):
    expected = {"1": 0, "7": 13e6, "12": 0.5e6, "14": 0.5e6, "15": 2e6, "16": 3e6, "17": 19e6}
    assert cells(publish(), "CR4", "e") == pytest.approx(expected)


def test_dilution_has_its_own_row(publish):
    bought = {"asset_kind": "purchased_receivable", "dilution_el": 0.002}
    run = publish("crr3", "irb_f", "2025-12-31", loan=bought)
    found = cells(run, "C08.01", "0260", sheet="qx2076")
    assert found["0010"] == pytest.approx(14_440_260, abs=10)  # The reference's case R38.
    assert found["0070"] + found["0180"] == pytest.approx(found["0010"])


def test_the_expected_loss_of_equity_is_deducted_whatever_the_provisions(publish):
    run = publish(approach="irb_f", bank={"eligible_provisions": 3e6})
    [bank] = run.solvency().table.filter(approach="actual").to_dicts()
    assert bank["irb_shortfall"] == pytest.approx(0.008 * 2e6)


def test_a_reform_has_a_step_for_equity_and_gives_it_year_by_year(publish):
    outcome = publish().impact(to="crr3", portfolio="all", rules_date="2030-01-01")
    steps = dict(outcome.table.filter(approach="actual")["step", "rwa"].rows())
    assert (steps["equity"], steps["closing"] - steps["opening"]) == pytest.approx((3e6, 3e6))
    years = outcome.tables["impact_equity"].filter(approach="actual")
    assert years["year"].to_list() == [*range(2025, 2031)]
    assert years["rwa"].to_list() == pytest.approx([2e6, 2.6e6, 3.2e6, 3.8e6, 4.4e6, 5e6])


def test_the_ratios_follow_the_transition(publish):
    years = (
        publish("crr3", as_of="2025-12-31")
        .solvency(years="2025:2031")
        .table.filter(approach="actual")
    )
    assert years["credit_rwa"].diff().to_list()[1:] == pytest.approx([0.6e6] * 5 + [0])


def test_what_the_rules_do_not_weigh_heads_the_answer(publish, cli):
    publish("cp3")
    for command in (
        ("solvency",),
        ("impact", "--to", "crr", "--portfolio", "all"),
        ("stress", "--downgrade", 1),
    ):
        assert "€95.0m of exposure (90.5%)" in " ".join(cli(*command).out.split())[:700], command


def test_the_largest_borrower_is_not_the_cash_and_its_shares_are_lost(publish):
    failed = publish().stress(default_largest=1).tables["stress_defaults"]
    assert failed["group_id", "loss"].rows() == [("F", pytest.approx(0.45 * 10e6 + 2e6))]


def test_shares_count_as_a_large_exposure_and_cash_does_not(publish):
    large = publish().concentration().tables["large_exposures"]
    found = dict(large["group_id", "after_mitigation"].rows())
    assert found == {"F": 12e6, "bond": 5e6, "project": 4e6, "fund": 1e6, "state": 0}


def test_a_movement_follows_slots_own_rwa_and_the_transition(publish):
    publish("crr3", "sa", "2025-12-31")
    run = publish("crr3", "sa", "2026-12-31", swaps={"reported_rwa": 0.9e6}, project={"slot": 4})
    moves = run.compare().tables["movement"].group_by("approach", "step").agg(col("rwa").sum())
    moved = {(approach, step): rwa for approach, step, rwa in moves.rows()}
    assert (moved["sa", "rules"], moved["sa", "other"]) == pytest.approx((0.6e6, 0.2e6))
    assert moved["irb_f", "rating"] == pytest.approx(4e6 * 0.75 * (2.5 - 1.15))


def test_a_pools_loss_rate_and_an_effective_lgd_are_shocked(publish):
    bought = {"asset_kind": "purchased_receivable", "pd": None, "pool_el": 0.004}
    doubled = publish(loan=bought).stress(pd_multiplier=2).tables["stress"]
    assert doubled["loss"][0] == pytest.approx(0.004 * 10e6)
    raised = publish(loan={"effective_lgd": 0.2}).stress(lgd_add=0.1).tables["stress"]
    assert raised["loss"][0] == pytest.approx(0.01 * 0.1 * 10e6)


def test_reconcile_knows_the_slips_that_these_classes_invite(publish):
    reported = {"shares": 2e6 * 2.5, "project": 4e6 * 0.9 * 0.75, "fund": 12.5e6}
    changes = {name: {"reported_rwa": rwa} for name, rwa in reported.items()}
    run = publish("crr3", "irb_f", "2025-12-31", **changes)
    causes = set(run.reconcile().table["cause"])
    assert {"equity_transition_skipped", "slot", "fund_weight"} <= causes
    run = publish("crr3", "irb_f", "2025-12-31", project={"reported_rwa": 4e6 * 1.15})
    assert "infrastructure_factor_omitted" in run.reconcile().table["cause"]


def test_a_small_mortgage_does_not_cost_a_project_its_factor(publish):
    mortgage = {"product": "commercial_mortgage", "property_value": 400_000.0}
    run = publish(project=mortgage)
    # Half of the property's value weighs 50%, and the rest 100% × 0.75. CRR 126 and 501a.
    weight = run.table("results").filter(exposure_id="project")["rw_sa"].item()
    assert weight == pytest.approx(0.05 * 0.5 + 0.95 * 0.75)
    assert "class_weight × infrastructure.factor" in run.explain("project").table["formula"]


def test_ratios_say_when_other_rwa_cannot_hold_what_is_out_of_scope(publish, cli):
    publish("cp3")
    assert "The ratios lack €95.0m of it altogether" in cli("solvency").out


def test_a_derivative_alone_is_explained_and_reported(cli):
    Path("swaps.csv").write_text("exposure_id,drawn,asset_kind,reported_rwa\nS,0,outside,700000\n")
    for day in ("2025-09-30", "2025-12-31"):
        run = sme_impact.run("swaps.csv", rules="crr", as_of=day, report=False)
    run.trend()
    assert run.report().is_file()
    assert "its own RWA of €700,000.00" in cli("explain", "S").out


def test_a_column_of_classes_is_a_doubt_for_each_that_is_no_loan(cli):
    kinds = ["Cash", "Other items", "Fixed assets", "Ship finance", "Purchased receivables"]
    rows = "".join(f"100000,0.01,{kind}\n" for kind in ["Retail", *kinds])
    Path("loans.csv").write_text(f"drawn,pd,Exposure class\n{rows}")
    assert cli("check", "loans.csv").status
    cli("check", "loans.csv", "--write-layout")
    run = sme_impact.run("loans.csv", rules="crr3", as_of="2025-12-31", report=False)
    assert run.table("results").sort("line")["rw_sa"].to_list()[:5] == [0.75, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("header", "cell", "weight"), [("Pays", "Italie", 0), ("Land", "Bayern", 0.5)]
)
def test_a_country_is_read_under_its_usual_headers(cli, header, cell, weight):
    text = f"drawn,counterparty_type,external_rating,{header}\n1000000,sovereign,BBB,{cell}\n"
    Path("loans.csv").write_text(text)
    run = sme_impact.run("loans.csv", rules="crr", as_of="2024-12-31", report=False)
    assert run.table("results")["rw_sa"].item() == weight
