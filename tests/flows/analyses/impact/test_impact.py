"""`impact`. Each expected figure is worked by hand, or comes from a fresh run."""

from pathlib import Path

import polars as pl
import pytest
from polars import col

import sme_impact
from sme_impact.schemas.errors import UsageError
from support.small_runs import run_table
from support.stored import as_analyst

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]

LOANS = pl.DataFrame(
    [
        ("Alder", "F1", 2e6, 0.0, 0.01, 2e7, "loan", None, "irb_f", "trade"),
        ("Alder", "F2", 5e5, 1e5, 0.0003, 1e6, "loan", None, "irb_a", "trade"),
        ("Birch", "F3", 3e6, 0.0, 0.02, 1e7, "commercial_mortgage", 4e6, "sa", "building"),
        ("Birch", "F4", 9e6, 0.0, 0.01, 9e8, "loan", None, "sa", "building"),
    ],
    [
        "bank_id",
        "borrower_id",
        "drawn",
        "undrawn",
        "pd",
        "turnover",
        "product",
        "property_value",
        "approach",
        "sector",
    ],
    orient="row",
)
BANKS = pl.DataFrame({"bank_id": ["Alder", "Birch"], "own_funds": [7e5, 2e6]}).with_columns(
    other_rwa=pl.Series([5e6, 0]),
    other_rwa_sa=pl.Series([2e7, 0]),
    business_indicator=1e5,
    **{f"gross_income_{year}": 1e5 for year in (1, 2, 3)},
)
DATE = "2025-12-31"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    stored = run_table(LOANS, tmp_path_factory.mktemp("impact"), rules="crr", as_of=DATE)
    return sme_impact.open(stored.out)


@pytest.fixture(scope="module")
def reform(run):
    BANKS.write_csv(banks := run.folder.parents[2] / "banks.csv")
    return run.impact(from_="crr", to="crr3", banks=banks, cost_of_capital=0.1, by="sector")


def fresh(rules, overrides=None, loans=("F1", "F2", "F3")):
    results = sme_impact.assess(LOANS, rules=rules, overrides=overrides, as_of=DATE).results
    return results.filter(col("borrower_id").is_in(loans))["rwa_actual"].sum()


def steps(table, column="rwa", approach="actual"):
    rows = table.filter(approach=approach).group_by("step", maintain_order=True).agg(pl.sum(column))
    return dict(rows.rows())


def adds_up(table):
    for approach in table["approach"].unique():
        for column in ("rwa", "capital"):
            opening, *moves, closing = steps(table, column, approach).values()
            assert sum(moves) == pytest.approx(closing - opening, abs=1e-5)


def test_each_end_is_a_fresh_run_over_the_sme_loans_and_the_steps_add_up(reform):
    rwa = steps(reform.table)
    assert (rwa["opening"], rwa["closing"]) == pytest.approx((fresh("crr"), fresh("crr3")))
    adds_up(reform.table)
    assert steps(reform.tables["impact"]) == pytest.approx(rwa)
    assert reform.table.columns[:3] == ["sector", "approach", "step"]


def test_each_provision_has_its_own_effect_in_sequence_and_alone(reform):
    rwa, alone = steps(reform.table), steps(reform.table, "rwa_alone")
    assert rwa["scaling_factor"] == pytest.approx(fresh("crr", loans=["F1", "F2"]) * (1 / 1.06 - 1))
    assert alone["supervisory_lgds"] == pytest.approx(fresh("crr", loans=["F1"]) * (40 / 45 - 1))
    assert rwa["supervisory_lgds"] == pytest.approx(alone["supervisory_lgds"] / 1.06)
    assert alone["pd_floors"] == pytest.approx(fresh("crr", {"irb.pd_floor": 5e-4}) - fresh("crr"))
    # Article 126: from 50% on half of the value to 60% on 55% of it. Article 501 on the whole.
    factor = (2.5 * 0.7619 + 0.5 * 0.85) / 3
    assert rwa["property"] == pytest.approx(factor * ((0.6 * 2.2e6 + 0.8e6) - (0.5 * 2e6 + 1e6)))
    [mortgage] = reform.table.filter(
        sector="building", approach="actual", step="property"
    ).to_dicts()
    assert mortgage["basis_points"] == pytest.approx(1e4 * 0.1 * 0.08 * rwa["property"] / 3e6)
    assert "126(1)" in mortgage["source"]


@pytest.mark.catalog
def test_whole_banks_have_operational_risk_and_the_floor_year_by_year(reform, run):
    before, after = (
        reform.tables["impact_banks"].filter(bank_id="Alder", approach="actual").to_dicts()
    )
    assert (before["operational_rwa"], after["operational_rwa"]) == (187_500, 150_000)
    own = fresh("crr3", loans=["F1", "F2"]) + 5e6 + 150_000
    assert (before["floor_rwa"], after["total_rwa"]) == (0, pytest.approx(1.25 * own))  # 465(2).
    years = reform.tables["impact_years"].filter(bank_id="Alder", approach="actual")
    assert years["year"].to_list() == list(range(2025, 2034))
    standardised = 0.7619 * (2e6 + 0.75 * 5.4e5) + 2e7 + 150_000
    assert years["total_rwa"][-1] == pytest.approx(0.725 * standardised)
    assert as_analyst("SELECT count(*) FROM analyses.impact_years", run.folder.parents[1]) == [
        (72,)
    ]


def test_the_brief_and_the_report_take_pseudonyms_together(reform, run):
    page = run.report(pseudonyms=True)
    for text in (page.read_text(), page.with_name("brief.html").read_text()):
        assert "The output floor binds Bank 2 from 2025" in text
        assert ("Alder" in text, "Bank 2" in text) == (False, True)


def test_under_pseudonyms_the_answer_is_masked_and_in_no_alphabetical_order(reform, run):
    banks = run.folder.parents[2] / "banks.csv"
    answer = run.impact(to="crr3", banks=banks, by="bank", pseudonyms=True)
    # Birch is the larger, and comes first.
    ratios = answer.tables["impact_banks"].filter(approach="actual")
    assert ratios["bank_id", "own_funds"].rows() == [("Bank 1", 2e6), ("Bank 2", 7e5)] * 2
    assert answer.table["bank_id"].unique(maintain_order=True).to_list() == ["Bank 1", "Bank 2"]


def test_one_policy_choice_is_one_step(cli, run):
    ending = ("--set", "supporting_factor.below=1", "--set", "supporting_factor.above=1")
    options = ("--portfolio", "study", "--out", run.folder.parents[1], "--format", "json")
    call = cli("impact", "--from", "crr3", "--to", "crr3", *ending, *options)
    rwa = steps(pl.DataFrame(call.rows))
    opening = fresh("crr3", loans=["F1", "F2"])
    assert list(rwa) == ["opening", "supporting_factor", "closing"]
    assert list(rwa.values()) == pytest.approx(
        [opening, opening / 0.7619 - opening, opening / 0.7619]
    )
    assert "Whole banks" not in Path(call.err.split("The brief: ")[1].split("\n")[0]).read_text()


def test_a_loan_that_one_side_does_not_weigh_is_the_step_scope(run):
    outcome = run.impact(from_="cp3", to="basel1", portfolio="all")
    rwa = steps(outcome.table)
    assert (rwa["scope"], rwa["closing"]) == (3e6, 14.55e6)  # Half of F2's undrawn amount counts.
    assert rwa["opening"] == pytest.approx(fresh("cp3", loans=["F1", "F2", "F4"]))
    adds_up(outcome.table)


def test_a_loan_keeps_its_weight_until_a_step_weighs_it(run, tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "basel2"\n[sa]\nunrated = 0.9\n')
    outcome = run.impact(from_="basel1", to=tmp_path / "mine.toml", by="segment")
    mortgage = steps(outcome.table.filter(segment="commercial_mortgage"))
    assert (mortgage["opening"], mortgage["sa_weights"]) == (3e6, 0)
    assert mortgage["closing"] == pytest.approx(fresh(tmp_path / "mine.toml", loans=["F3"]))
    adds_up(outcome.table)
    assert any("no meaning alone" in note for note in outcome.notes)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({}, "--to RULES"),
        ({"to": "crr4"}, "Did you mean crr"),
        ({"to": "crr3", "portfolio": "smes"}, "sme, study, all"),
        ({"to": "crr3", "cost_of_capital": 10}, "0.1 for 10%"),
        ({"to": "crr3", "by": "secter"}, "sector"),
        ({"to": "crr3", "rules_date": "2030"}, "2025-12-31"),
    ],
)
def test_a_mistake_names_its_cure(run, options, cure):
    with pytest.raises(UsageError, match=cure):
        run.impact(**options)
