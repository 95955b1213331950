"""A user's first day on the demo, so that `make test` takes each command from end to end."""

import os
import shutil
from pathlib import Path

import polars as pl
import pytest

from sme_impact.flows.cli.main import Program
from support.reports import page_text
from support.stored import QUICK, run_folders

# Each with words that its answer must hold.
QUESTIONS = {
    "regimes": "basel2",
    "impact --from crr --to crr3": "Moving from the EU's 2020 rules",
    "stress --scenario severe": "Loss",
    "solvency": "Capital ratios",
    "ecl": "Under-provided",
    "projection --scenario adverse": "CET1 ratio against the requirement",
    "market capital": "The maturity ladder",
    "market var": "Overshootings",
    "market frontier": "Tangency",
    "liquidity": "The net stable funding ratio",
    "oprisk scenarios scenarios.csv --losses losses.csv": "A rogue trader",
    "compare": "as of 2024-12-31",
    "trend": "2025-12-31",
    "migration": "exit",
    "backtest": "AUC",
    "peers": "PD",
    "reconcile": "RWA",
    "template C07.00": "C07.00",
    "concentration": "HHI",
    "economic-capital": "VaR",
    "rules crr3": "output_floor",
    "oprisk ruin --alpha 1.38 --scale 1 --rate 1 --loading 3 --capital 20": "0.0971",
    "score apply firms.csv --model firms.toml": "0.5",
    "runs": "2024-12-31",
    "report": "report.html",
}
# `schedule` needs a server. `study` has quick tests of its own.
ELSEWHERE = {"schedule", "study"}


def test_every_command_answers_on_the_demo(cli):
    used = set()

    def ask(*words):
        used.add(words[0])
        call = cli(*words)
        assert call.status == 0, (words, call.err)
        return call

    ask("sample", "demo", "--system", "--rows", 600)
    os.chdir("demo")
    for quarter in Path("quarters").iterdir():
        if quarter.name not in ("2024-12-31", "2025-12-31"):  # A year apart, for a cohort.
            shutil.rmtree(quarter)
    files = sorted(p for p in Path("quarters/2025-12-31").iterdir() if len(p.suffixes) == 1)
    loans = pl.concat(pl.read_csv(path, columns=["exposure_id", "drawn"]) for path in files)
    reporting = pl.read_csv(files[0], infer_schema=False).with_columns(reported_rwa="drawn")
    reporting.write_csv(files[0])
    assert "drawn" in ask("check", files[0]).out
    ask("run", "quarters", "--each-date", *QUICK)
    [row] = ask("query", "SELECT sum(drawn) AS drawn FROM results", "--format", "json").rows
    assert row["drawn"] == pytest.approx(loans["drawn"].sum())

    assert "rwa_sa" in ask("explain", loans["exposure_id"][0]).out
    Path("firms.csv").write_text("name,margin\nNorth,0\n")  # Even odds.
    Path("firms.toml").write_text('terms = [{column = "margin", coefficient = 1}]')
    for question, words in QUESTIONS.items():
        assert words in ask(*question.split()).out, question
    assert "Moving from the EU's 2020 rules" in page_text(
        Path("results/analyses", run_folders()[-1].name)
    )

    night = ask("nightly", "quarters", "--each-date", "--settle", 0, *QUICK)
    assert "Unchanged, so not run again" in night.err
    assert "identical" in ask("rerun", "latest", *QUICK).out
    assert "Removed 1 run" in ask("prune", "--keep", 1).err
    ask("catalog")
    ask("verify")
    assert used | ELSEWHERE == set(Program().commands)
