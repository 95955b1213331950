import subprocess
import sys

import polars as pl
import pytest

from support.small_runs import run_table
from support.stored import restate

pytestmark = pytest.mark.usefixtures("no_catalog")

COLUMNS = ["exposure_id", "bank_id", "borrower_id", "group_id", "drawn", "counterparty_type"]
LOANS = [
    ("L001", "North", "F1", "G", 600_000.0, None),
    ("L002", "North", "F2", "G", 500_000.0, None),
    ("L001", "South", "F1", "G", 600_000.0, None),
    ("L003", "North", "G", None, 10.0, None),
    ("L004", "North", "F4", None, -5.0, None),
    ("L005", "North", "P", None, 5.0, "individual"),
    ("[red]\x1b[2J", "North", None, None, 1.0, None),
]


def register():
    return pl.DataFrame(LOANS, COLUMNS, orient="row").with_columns(
        rating=pl.lit("57"), turnover=8e6
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_table(register(), tmp_path_factory.mktemp("explain"), max_rows=2)


@pytest.mark.parametrize(
    ("bank", "total", "segment", "weight"),
    [("North", 1_100_000, "sme_corporate", 1.5), ("South", 600_000, "retail", 0.75)],
)
def test_a_loan_is_weighed_with_its_group_at_its_own_bank(cli, run, bank, total, segment, weight):
    rows = cli("explain", "L001", "--bank", bank, "--out", run.out, "--format", "json").rows
    figures = {row["figure"]: row["text"] or row["value"] for row in rows}
    assert (figures["borrower_total"], figures["segment"]) == (total, segment)
    assert figures["rw_sa"] == weight
    stored = run.table("results").filter(exposure_id="L001", bank_id=bank).row(0, named=True)
    for name in ("file", "line", "rwa_sa", "rwa_irb_f", "rwa_irb_a", "el_irb_a"):
        assert figures[name] == stored[name]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["L001"], "North, South. Choose one with --bank"),
        (["L002", "--bank", "South"], "not a loan of bank 'South', but of North"),
        (["L004"], "was rejected in run 000001"),
        (["F2"], "Name one of its loans: L002"),
        (["l003"], "Did you mean L003?"),
        (["nothing"], "has no loan 'nothing'"),
    ],
)
def test_an_identifier_that_names_no_one_loan_gets_help(cli, run, arguments, words):
    call = cli("explain", *arguments, "--out", run.out)
    assert (call.status, call.out) == (2, "")
    assert words in call.err


def test_the_table_has_the_weights_the_sums_and_the_sources(cli, run):
    shown = cli("explain", "L002", "--out", run.out).out
    assert "SA 150.00%" in shown.splitlines()[0]
    assert "= 1.5 × 500000" in shown
    assert "] Commission bancaire's CP3 study, annex." in shown
    assert "cp3 does not treat this class" in cli("explain", "L005", "--out", run.out).out
    assert "[red]\\x1b[2J" in cli("explain", LOANS[-1][0], "--out", run.out).out


def test_generated_identifiers_are_shown_and_a_changed_result_is_refused(cli, tmp_path):
    run = run_table(register().drop("exposure_id"), tmp_path)
    assert "such as register.parquet:2" in cli("explain", "2").err
    assert cli("explain", "register.parquet:2").status == 0
    (name,), (path,) = run.files["results"], run.paths("results")
    restate(run.folder, name, lambda rows: rows.with_columns(pl.col("rwa_irb_a") * 1.001))
    call = cli("explain", "register.parquet:2")
    assert (call.status, call.out) == (1, "")
    assert "weighing it again gives" in call.err
    path.write_bytes(path.read_bytes()[:100])
    assert "is damaged" in cli("explain", "register.parquet:2").err


def test_it_imports_little():
    script = "import sys, sme_impact.flows.analyses.explain"
    call = [sys.executable, "-c", f"{script}; print(*sys.modules)"]
    loaded = set(subprocess.run(call, capture_output=True, text=True, check=True).stdout.split())
    assert not loaded & {"prefect", "pandera", "duckdb", "vl_convert", "sme_impact.flows.intake"}
