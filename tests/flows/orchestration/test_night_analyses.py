from pathlib import Path

import pytest

from sme_impact.flows.analyses import regimes
from support.stored import as_analyst, register, run_folders

NIGHT = """
out = "../results"
direct = true
no_report = true
overrides.retail.limit = 500_000
[nightly]
inbox = "inbox"
settle = 0
analyses = ["solvency", "stress"]
[solvency]
banks_file = "banks.csv"
[stress]
pd_multiplier = 2
"""


@pytest.fixture
def night(cli):
    register("project/inbox/a.csv", [100])

    def call(text, *options):
        Path("project/sme-impact.toml").write_text(text)
        return cli("nightly", "--config", "project", *options)

    return call


def test_a_failed_analysis_is_told_loses_nothing_and_is_made_up_for(cli, night):
    first = night(NIGHT)
    [run] = run_folders()
    assert first.status == 0
    assert f"Warning: Run {run.name} stands, but the night's solvency failed" in first.err
    assert "There is no banks file project/banks.csv" in first.err
    assert f"Added to {run.name}: stress." in first.err
    by_night = as_analyst("FROM analyses.stress")
    assert cli("stress", "--pd-multiplier", 2).status == 0
    assert by_night == as_analyst("FROM analyses.stress") != []

    Path("project/banks.csv").write_text(
        "bank_id,own_funds,gross_income_1,gross_income_2,gross_income_3\nA,20,0,0,0\n"
    )
    assert f"Added to {run.name}: solvency." in night(NIGHT).err
    assert as_analyst("SELECT DISTINCT own_funds FROM analyses.solvency") == [(20,)]
    assert "Added" not in night(NIGHT).err
    assert run_folders() == [run]


def test_a_bug_in_an_analysis_loses_nothing_either(night, monkeypatch):
    monkeypatch.setattr(regimes, "tally_regimes", lambda *_: 1 / 0)
    call = night(NIGHT, "--analyses", "regimes")
    assert (call.status, len(run_folders())) == (0, 1)
    assert "the night's regimes failed: ZeroDivisionError" in call.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"stress"]', '"stres"]', "There is no analysis stres. Did you mean stress?"),
        ('"stress"]', '"explain"]', "A night cannot add explain"),
        ("multiplier = 2", "multiplier = 'two'", "stress.pd_multiplier: it takes a number"),
        ("pd_multiplier", "pd_multipler", "Did you mean pd_multiplier?"),
    ],
)
def test_a_wrong_analysis_is_found_before_the_night(night, old, new, words):
    call = night(NIGHT.replace(old, new))
    assert (call.status, Path("results").exists()) == (2, False)
    assert words in call.err
