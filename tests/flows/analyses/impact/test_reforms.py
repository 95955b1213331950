"""Several reforms side by side, the guarantee scheme, and the words of the brief."""

import html
import re
from pathlib import Path

import polars as pl
import pytest
from polars import col

import sme_impact
from sme_impact.schemas.outputs.results import FLAGS
from support.stored import QUICK

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]

LOANS = """\
bank_id,borrower_id,drawn,undrawn,pd,lgd,turnover,sector,defaulted,guaranteed_share,guarantor_type,guarantor_rating
Alder,F1,2000000,0,0.01,0.4,20000000,trade,,,,
Alder,F2,1500000,0,0.02,0.1,20000000,building,,,,
Alder,F3,1200000,0,0.02,0.4,20000000,building,true,,,
Birch,F4,2400000,0,0.04,,20000000,building,,,,
Birch,F5,1100000,0,0.01,,20000000,building,,0.5,bank,AA
Birch,F6,9000000,0,0.01,,900000000,building,,,,
"""
BANKS = """\
bank_id,approach,own_funds,other_rwa,business_indicator,gross_income_1,gross_income_2,gross_income_3
Alder,irb_a,2000000,0,0,0,0,0
Birch,sa,1000000,0,0,0,0,0
"""
PROJECT = """\
inputs = ["inbox"]
banks = "banks.csv"
rules = "crr"
as_of = 2025-12-31

[impact]
to = "basel3"
title = "For the <b>board</b>"

[reforms.today]
to = "crr3"

[reforms.no_discount]
overrides = { "supporting_factor.below" = 1, "supporting_factor.above" = 1 }
"""


@pytest.fixture
def run(cli):
    Path("inbox").mkdir()
    for name, text in {
        "inbox/loans.csv": LOANS,
        "banks.csv": BANKS,
        "sme-impact.toml": PROJECT,
    }.items():
        Path(name).write_text(text)
    assert cli("run", *QUICK).status == 0
    return sme_impact.open()


def kept():
    path = max(Path("results/analyses").glob("*/impact.parquet"))
    return pl.read_parquet(path)["reform"].unique(maintain_order=True).to_list()


def brief():
    source = max(Path("results/analyses").rglob("brief.html")).read_text()
    words = re.sub(r"<style>.*?</style>|</?span[^>]*>", "", source, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", words)).split())


def test_a_bare_call_works_out_every_reform_and_a_named_one_joins_them(cli, run):
    rows = pl.DataFrame(cli("impact", "--format", "json").rows).filter(approach="actual")
    steps = dict(rows.group_by("reform").agg("step").rows())
    assert steps["no_discount"] == ["opening", "supporting_factor", "closing"]
    assert "scaling_factor" in steps["today"]

    added = cli("impact", "--name", "old", "--to", "basel2", "--format", "json").rows
    assert ({row["reform"] for row in added}, kept()) == ({"old"}, ["today", "no_discount", "old"])
    assert all(words in brief() for words in ("For the <b>board</b>", "3. old", "to Basel II"))
    cli("impact", "--name", "today", "--to", "basel1")
    assert (kept(), "to Basel I do" in brief()) == (["today", "no_discount", "old"], True)

    cli("impact", "--to", "crr3")
    cli("impact", "--drop", "no_discount")
    assert kept() == ["unnamed", "today", "old"]
    Path("sme-impact.toml").write_text(PROJECT.replace("no_discount", "renamed"))
    cli("impact")
    assert kept() == ["today", "renamed", "old"]


def test_a_night_redoes_the_projects_reforms_and_a_correction_the_others_too(cli, run):
    night = ("nightly", "inbox", "--analyses", "impact", "--settle", 0, *QUICK)
    assert "Added to" in cli(*night).err
    run = sme_impact.open()
    run.impact(name="old", to="basel2")
    Path("inbox/loans.csv").write_text(LOANS.replace("2400000", "2500000"))
    cli("run", *QUICK)
    assert "Worked out the impact" in cli("report").err
    assert kept() == ["today", "no_discount", "old"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("guarante = 0.5", "reforms.x.guarante: no such key. Did you mean guarantee?"),
        ('by = "bank"', "It belongs under [impact]"),
        ('guarantee = "half"', "reforms.x.guarantee: it takes a number"),
        ("guarantee = 80", "The reform x: --guarantee is a fraction"),
        ('to = "crr3"\nguarantee_budget = 5e6', "Give the share that is guaranteed too"),
        ('guarantee = 0.5\nwhere = { sector = "trde" }', "did you mean trade"),
        ('guarantee = 0.5\nguarantee_where = { borrower_id = "F3" }', "No loan is eligible"),
    ],
)
def test_a_faulty_reform_is_named_and_nothing_is_kept(cli, run, line, words):
    Path("sme-impact.toml").write_text(f"{PROJECT}\n[reforms.x]\n{line}\n")
    call = cli("impact")
    assert (call.status, words in call.err) == (2, True), call.err
    assert not list(Path("results").rglob("impact*.parquet"))


def test_with_only_from_the_reform_is_the_runs_own_rules(run):
    assert run.impact(from_="basel2").table.equals(run.impact(from_="basel2", to="crr").table)


def test_a_slice_narrows_the_portfolio(run):
    rows = run.impact(to="crr3", where={"sector": "trade"}).table.filter(
        approach="sa", step="opening"
    )
    assert rows["rwa"].item() == pytest.approx(2e6 * 0.7619)


def test_the_guarantee_scheme_frees_capital_and_costs_the_state(run):
    result = run.impact(guarantee=0.8, guarantee_where="sector=building")
    banks = result.tables["impact_guarantees"].filter(approach="sa")
    # F2 and F4 alone: F3 is in default, F5 has a guarantee, and F6 is no SME.
    assert banks["guaranteed"].to_list() == pytest.approx([1.2e6, 1.92e6])
    assert banks["capital_freed"].to_list() == pytest.approx(
        [0.08 * 0.7619 * n for n in (1.2e6, 1.92e6)]
    )
    assert banks["expected_loss"].to_list() == pytest.approx(
        [1.2e6 * 0.02 * 0.1, 1.92e6 * 0.04 * 0.45]
    )
    assert result.table.filter(approach="sa")["step"].to_list() == [
        "opening",
        "guarantee_scheme",
        "closing",
    ]
    before, after = result.tables["impact_banks"].filter(bank_id="Birch", approach="actual")[
        "total_rwa"
    ]
    assert before - after == pytest.approx(0.7619 * 1.92e6)


def test_a_budget_scales_every_share_alike_and_the_steps_still_add_up(run):
    result = run.impact(to="crr3", guarantee=0.8, guarantee_budget=2.95e6)
    banks = result.tables["impact_guarantees"].filter(approach="actual")
    assert banks["guaranteed"].to_list() == pytest.approx([1.75e6, 1.2e6])
    opening, *steps, closing = result.table.filter(approach="actual")["capital"]
    assert sum(steps) == pytest.approx(closing - opening)
    years = result.tables["impact_years"].filter(bank_id="Birch", approach="actual", year=2025)
    assert (
        years["total_rwa"].item()
        == result.tables["impact_banks"]
        .filter(bank_id="Birch", approach="actual", side="closing")["total_rwa"]
        .item()
    )


def test_the_brief_names_banks_and_prints_no_code(run):
    run.impact(to="crr3", cost_of_capital=0.1)
    words = brief()
    assert words.startswith("What does moving from the EU's 2020 rules (CRR) to the EU's 2025")
    # Birch needs 10.5% of its RWA, which the reform leaves as they are.
    short = 0.105 * (9e6 + 0.7619 * (2.4e6 + 0.55e6 + 0.2 * 0.55e6)) - 1e6
    assert f"Short of capital at once: Birch (€{short:,.0f})" in words
    assert "Hit hardest on these loans is Alder" in words
    assert re.findall(r"\w+_\w+|--\w+|\bcrr3?\b|\b(?:RWA|PD|LGD|IRB|SA|CET1|EAD)\b", words) == []
    amounts = re.findall(r"move the answer by €([\d,]+)", words)
    figures = [int(each.replace(",", "")) for each in amounts]
    assert figures == sorted(figures, reverse=True) != []


def test_a_caveats_amount_is_the_change_on_its_loans(cli):
    Path("loans.csv").write_text("borrower_id,drawn,pd,lgd,approach\nF,2000000,0.01,0.45,irb_a\n")
    run = sme_impact.run("loans.csv", rules="crr", report=False)
    [change] = run.impact(overrides={"irb.scaling": 1}, portfolio="all").table.filter(
        approach="actual", step="scaling_factor"
    )["capital"]
    # Basel II, Annex 5: 92.32% at a PD of 1%.
    assert change == pytest.approx(-0.08 * 0.06 * 0.9232 * 2e6, rel=1e-4)
    assert f"gave no maturity. It could move the answer by €{-change:,.0f}." in brief()


def test_each_flag_of_the_brief_is_one_of_ours():
    assert sme_impact.data.load("caveats").keys() <= FLAGS.keys()


def test_pseudonyms_cover_reforms_slices_and_the_authors_words(run):
    own = {"to": "crr3", "where": "sector=building", "paragraph": "Okapi", "title": "Giraffe"}
    scheme = {"guarantee": 0.5, "guarantee_where": "sector=building"}
    answer = run.impact(reforms={"Zebra": own, "Tapir": scheme}, pseudonyms=True)
    assert answer.table.filter(col("step") == "opening")["reform"].unique().sort().to_list() == [
        "Reform 1",
        "Reform 2",
    ]
    page = run.report(pseudonyms=True)
    said = page.read_text() + page.with_name("brief.html").read_text() + repr(answer)
    assert re.findall("Zebra|Tapir|Okapi|Giraffe|building|Alder|Birch", said) == []


def test_where_only_models_move_the_brief_gives_their_cause_and_names_the_approach(cli):
    Path("loans.csv").write_text(LOANS)
    Path("banks.csv").write_text(re.sub("approach,|irb_a,|sa,", "", BANKS))
    run = sme_impact.run("loans.csv", rules="crr", as_of="2025-12-31", report=False)
    run.impact(overrides={"irb.scaling": 1}, banks="banks.csv")
    assert "The cause that matters most on foundation models is the surcharge" in brief()
    assert re.search("(falls short of its requirement|Short of capital) on foundation", brief())


def test_a_slice_is_not_taken_for_the_whole_banks(run):
    run.impact(to="crr3", where="bank_id=Alder")
    assert "of 1 bank against SME loans at Alder" in brief()
    assert "the whole requirement of both banks" in brief()


def test_once_transitions_are_over_no_later_year_is_named(run):
    run.impact(to="crr3", rules_date="2034-01-01")
    assert re.findall(r"(?:by|from|in) 20[23]\d", brief()) == []
