"""The approach `actual`: each loan under the one that its bank uses."""

from pathlib import Path

import polars as pl
import pytest
from polars import col

import sme_impact
from sme_impact.flows.samples.register import write_sample
from support.small_runs import run_files, run_table
from support.stored import QUICK, register

pytestmark = pytest.mark.usefixtures("no_catalog")

APPROACHES = ["actual", "sa", "irb_f", "irb_a"]
OF_BANKS = {"BANK01": "irb_a", "BANK02": "irb_f", "BANK03": "sa"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One register with protections, run with no approaches and then with them."""
    folder = tmp_path_factory.mktemp("approaches")
    file, _ = write_sample(folder / "loans.parquet", 500, 3, protections=True)
    options = {"rules": "crr3", "as_of": "2026-06-30", "max_rows": 2000}
    plain = run_files([file], folder / "results", **options)
    partial_use = pl.when(sector="trade").then(pl.lit("KSA"))
    pl.read_parquet(file).with_columns(approach=partial_use).write_parquet(file)
    (folder / "banks.csv").write_text("bank_id,approach\nBANK01,AIRB\nBANK02,F-IRB\nBANK03,STD\n")
    return plain, run_files([file], folder / "results", banks=folder / "banks.csv", **options)


def picked(plain):
    """By the test's own hand, from the run that knows no approaches."""
    rows = []
    for loan in plain.table("results").sort("exposure_id").to_dicts():
        given = "sa" if loan["sector"] == "trade" else OF_BANKS.get(loan["bank_id"])
        figures = {n: loan.get(f"{n}_{given or 'sa'}") for n in ("ead", "rw", "rwa", "el")}
        rows.append({"approach": given or "sa", "assumed": given is None, **figures})
    return pl.DataFrame(rows, infer_schema_length=None)


def test_actual_is_each_loans_own_approach(runs):
    plain, given = runs
    results, expected = given.table("results").sort("exposure_id"), picked(plain)
    assert set(expected["approach"]) == {"sa", "irb_f", "irb_a"}
    assert results["approach_used"].to_list() == expected["approach"].to_list()
    for name in ("ead", "rw", "rwa", "el"):
        assert results[f"{name}_actual"].to_list() == expected[name].to_list()
    flagged = ["assumed_approach" in flags for flags in results["flags"].to_list()]
    assert flagged == expected["assumed"].to_list()
    actual = given.table("summary").filter(approach="actual")
    assert actual["rwa"].sum() == pytest.approx(expected["rwa"].sum())
    assert actual.filter(bank_id="BANK03")["el"].count() == 0


def test_the_what_ifs_stay_and_a_run_with_no_approaches_has_no_actual(runs):
    plain, given = runs
    for name in ("summary", "sme_summary", "contributions", "cover"):
        assert given.table(name)["approach"][0] == "actual"
        assert given.table(name).filter(col("approach") != "actual").equals(plain.table(name))
    assert not [name for name in plain.table("results").columns if "actual" in name]
    assert any("has no row for BANK04" in warning for warning in given.manifest.warnings)


def test_every_analysis_leads_with_actual(runs):
    plain, given = runs
    run, total = sme_impact.open(given.out), picked(plain)["rwa"].sum()
    stress = run.stress(pd_multiplier=2).table
    assert (stress["approach"][0], stress["rwa_before"][0]) == ("actual", pytest.approx(total))
    loan = given.table("results").filter(approach_used="irb_f").row(0, named=True)
    lines = run.explain(loan["exposure_id"]).table
    assert lines.filter(figure="rwa_actual")["value"].item() == loan["rwa_irb_f"]
    moved = run.compare()
    assert "actual" not in moved.table["approach"]
    assert any("Only the closing run was given approaches" in note for note in moved.notes)
    assert run.rerun(report=False).table["outcome"].unique().to_list() == ["identical"]
    assert "under the approaches that the banks actually use" in run.report().read_text()


def test_regimes_and_a_reverse_stress_lead_with_it_too(tmp_path):
    loans = {"drawn": [2e6, 3e6], "pd": 0.01, "approach": ["SA", "AIRB"], "bank_id": "A"}
    run = sme_impact.open(run_table(loans, tmp_path).out)
    assert run.regimes().table["approach"][:4].to_list() == APPROACHES
    reverse = run.stress(reverse="1.1x").table.filter(bank_id="A")
    assert reverse["approach"].to_list() == ["actual", "irb_f", "irb_a"]
    assert reverse["pd_multiplier"][0] > reverse["pd_multiplier"][2]  # The SA loan does not move.


def test_a_change_of_approach_is_a_step(cli):
    for approach in ("Standardised", "IRB-F"):
        loans = register("loans.csv", [2e6], approach=approach)
        call = cli("run", loans, "--all-approaches", *QUICK)
        assert call.out.index("Actual") < call.out.index("IRB-F")
    steps = pl.DataFrame(cli("compare", "--format", "json").rows)
    actual, irb = (steps.filter(approach=name) for name in ("actual", "irb_f"))
    assert actual["step"].to_list() == ["opening", "approach", "closing"]
    assert actual["rwa"].gather([0, 2]).to_list() == [2e6, irb["rwa"][0]]


def test_a_column_that_names_no_approach_gives_none(cli):
    loans = register("loans.csv", [100], approach="", rwa_actual="7")
    assert cli("run", loans, *QUICK).status == 0
    sql = "SELECT approach, input_rwa_actual FROM results"
    assert cli("query", sql, "--format", "json").rows == [
        {"approach": None, "input_rwa_actual": "7"}
    ]
    assert "actual" not in cli("regimes", "--format", "csv").out


def test_a_night_follows_its_banks_file_even_in_the_inbox(cli):
    register("inbox/loans.csv", [100])
    night = ("nightly", "inbox", "--banks", "inbox/banks.csv", "--settle", 0, *QUICK)
    for approach in ("sa", "sa", "irb_a"):
        Path("inbox/banks.csv").write_text(f"bank_id,approach\nA,{approach}\n")
        assert cli(*night).status == 0
    used = cli(
        "query", "SELECT approach_used FROM history.results ORDER BY run_id", "--format", "csv"
    )
    assert used.out.split() == ["approach_used", "sa", "irb_a"]
    assert "kept no banks file that has own_funds" in cli("solvency").err


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("bank_id,approach\nA,IRB\n", "line 2"),
        ("bank_id,approach\nA,sa\nA,irb_a\n", "A is on line 2 too"),
    ],
    ids=["which IRB", "twice"],
)
def test_a_faulty_banks_file_refuses_the_run(cli, content, said):
    Path("banks.csv").write_text(content)
    call = cli("run", register("loans.csv", [100]), "--banks", "banks.csv", *QUICK)
    assert (call.status, said in call.err) == (3, True), call.err


def test_the_rules_date_moves_transitions_and_ages_no_loan():
    loan = {"drawn": 0, "undrawn": 5e6, "commitment": "cancellable", "pd": 0.01}
    loans = pl.DataFrame([loan | {"maturity": "2029-12-31", "as_of": "2026-12-31"}])
    now, later = (
        sme_impact.assess(loans, rules="crr3", rules_date=day).results.row(0, named=True)
        for day in (None, "2031-01-01")
    )
    assert (now["ead_sa"], later["ead_sa"]) == (0, 5e6 * 0.05)  # CRR3, article 495d.
    assert later["maturity"] == now["maturity"] == pytest.approx(3, abs=0.01)
    assert str(later["as_of_used"]) == "2026-12-31"
