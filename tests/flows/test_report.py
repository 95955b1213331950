"""The `report` command, and its pseudonyms."""

import re
from dataclasses import replace

import polars as pl
import pytest

from sme_impact.flows.report import read_report, report_again
from sme_impact.flows.warehouse.analyses import MASKED, later_folder
from sme_impact.flows.warehouse.dates.records import open_run
from sme_impact.reports.pseudonyms import with_pseudonyms
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.table import Column, Table
from support.reports import all_bytes, page_text
from support.small_runs import run_table

pytestmark = pytest.mark.usefixtures("no_catalog")

SECRETS = ("zephyr", "quokka", "xanadu", "wombat")


def test_pseudonyms_leave_no_name_in_either_file(cli, tmp_path):
    folder = tmp_path / "from-zephyr"
    folder.mkdir()
    # Names as files, paths, constants, headers, identifiers, faulty cells, scales and rule sets.
    (folder / "zephyr_q4.csv").write_text("drawn,rating,zephyr note\n900,A,x\n5,Zephyr SA,x\n")
    (folder / "zephyr-scale.csv").write_text("grade,pd,step\nA,0.01,3\n")
    (folder / "zephyr_q4.layout.toml").write_text(
        '[constants]\nbank_id = "Banque Zéphyr"\nborrower_id = "zephyr-1"\n'
        '[file]\nrating_scale = "zephyr-scale.csv"\n'
    )
    (folder / "quokka.csv").write_text(
        "exposure_id,bank_id,drawn,rating\nQUOKKA-1,Quokka SA,2000,47\nQUOKKA-1,Quokka SA,1,47\n"
        "QUOKKA-2,Quokka SA,3000,47\nXANADU-1,Xanadu,-1,47\n"
    )
    (folder / "wombat.toml").write_text(
        'extends = "cp3"\ntitle = "For Wombat"\n[sa]\nretail = 0.7\n'
    )
    files = [folder / "zephyr_q4.csv", folder / "quokka.csv"]
    call = cli("run", *files, "--direct", "--max-rejected", 1, "--rules", folder / "wombat.toml")
    assert call.status == 0, call.err
    run = open_run(tmp_path / "results")
    named = all_bytes(run.folder)
    assert all(secret in named.lower() for secret in SECRETS)

    assert cli("report", "--pseudonyms").status == 0
    assert not re.findall(
        "|".join([*SECRETS, "zéphyr"]), all_bytes(later_folder(run) / MASKED).lower()
    )
    assert re.search(
        r"Bank 1\s+€3,000\s+−30.0%.*Bank 2\s+€900", page_text(later_folder(run) / MASKED), re.S
    )
    assert all_bytes(run.folder) == named


@pytest.fixture
def run(tmp_path):
    sizes = {"Aardvark Bank": 100, "Bank 1": 200, "retail": 300}
    return run_table(
        [{"bank_id": b, "drawn": d, "rating": "47"} for b, d in sizes.items()], tmp_path
    )


def test_pseudonyms_follow_what_each_column_declares(run):
    columns = {
        "lender": Column("text", "", reveals="bank"),
        "firm": Column("text", "", reveals="borrower"),
        "quoted": Column("text", "", reveals="text"),
        "bank_kind": Column("choice", ""),
        "why": Column("text", ""),
    }
    rows = [
        ("Aardvark Bank", "F7", "x", "retail", "see aardvark-bank"),
        ("Gone", "F7", None, None, None),
    ]
    table = Outcome(
        pl.DataFrame(rows, list(columns), orient="row"), about={"file": "aardvark bank.csv"}
    )
    report = replace(read_report(run), analyses={"new": table, "undeclared": table})

    shown = with_pseudonyms(report, {"new": Table("", columns)}).analyses
    assert list(shown) == ["new"]
    assert shown["new"].table.rows() == [
        ("Bank P3", "Borrower 1", "withheld", "retail", "see Bank P3"),
        ("Bank P4", "Borrower 1", None, None, None),
    ]
    assert shown["new"].about == {"file": "Bank P3.csv"}


def test_pseudonyms_follow_size_and_spare_the_reports_own_words(run):
    summary = read_report(run, pseudonyms=True).tables["summary"].filter(approach="sa")
    assert summary.select("bank_id", "segment", "exposure").rows() == [
        ("Bank P1", "retail", 300),
        ("Bank P2", "retail", 200),
        ("Bank P3", "retail", 100),
    ]


def test_mistakes_are_told_plainly(cli, run):
    assert cli("report", "--out", "nowhere").status == 2
    assert cli("report", "--run", "9").status == 2
    (run.folder / "rejects.parquet").unlink()
    call = cli("report")
    assert (call.status, "is damaged" in call.err) == (1, True)
    assert not later_folder(run).exists()


def test_the_baseline_may_be_any_rule_set_and_sme_mortgages_are_shown(tmp_path):
    loans = {
        "drawn": [2e6, 1e6],
        "pd": 0.01,
        "turnover": 9e6,
        "product": ["loan", "residential_mortgage"],
    }
    run = run_table(loans, tmp_path, rules="crr")
    assert run.table("sme_summary").filter(approach="sa")["exposure"].sum() == 3e6
    assert run.table("risk_classes")["risk_class"].str.contains("%").all()  # No grade of 2003.
    summary = read_report(run, baseline="basel2").compared["summary"]
    [corporate] = summary.filter(segment="sme_corporate", approach="sa").to_dicts()
    assert (corporate["rwa_basel1"], corporate["rwa"]) == (2e6, pytest.approx(0.7619 * 2e6))
    page = " ".join(page_text(report_again(run, baseline="basel2").parent).split())
    assert ("under Basel II" in page, "All SME loans" in page) == (True, True)
