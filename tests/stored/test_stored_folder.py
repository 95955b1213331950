"""Every release must open the folders that earlier ones wrote. `make.sh` made this one."""

import shutil
from pathlib import Path

import pytest

from support.stored import QUICK, as_analyst, register, total

STORED = Path(__file__).with_name("format-1")


@pytest.fixture(autouse=True)
def copy(cli):
    shutil.copytree(STORED, "results")


def test_it_is_listed_verified_and_queried(cli):
    assert [run["rows_rejected"] for run in cli("runs", "--format", "json").rows] == [1, 1]
    assert cli("verify").status == 0
    # 100,000 and half of 40,000 undrawn, 2,000,000, and on the second night 400,000.
    assert (total(cli, "--run", 1), total(cli)) == (2_120_000, 2_520_000)
    assert as_analyst("SELECT count(*), count(sector) FROM history.results") == [(5, 4)]


@pytest.mark.parametrize("run", [1, 2])
def test_repeating_it_gives_equal_figures(cli, run):
    call = cli("rerun", run, *QUICK)
    assert call.status == 0, call.out + call.err


def test_it_is_analysed_and_takes_a_new_night(cli):
    for arguments in (["explain", "N1"], ["compare"], ["report"]):
        call = cli(*arguments)
        assert call.status == 0, call.err
    register("inbox/south.csv", [400_000], bank="SOUTH")
    call = cli("nightly", "inbox", "--settle", 0, *QUICK)
    assert (call.status, call.err.count("Warning"), "NORTH is missing" in call.err) == (0, 1, True)
    assert as_analyst("SELECT count(DISTINCT run_id) FROM analyses.movement") == [(2,)]
    register("inbox/west.csv", [5], bank="WEST")
    assert "redid 1 bank: WEST. It reused 1." in cli("nightly", "inbox", "--settle", 0, *QUICK).err
    by_run = "SELECT run_id[6], count(*) FROM history.results GROUP BY ALL ORDER BY ALL"
    assert as_analyst(by_run) == [("1", 2), ("2", 3), ("3", 1), ("4", 2)]


def test_its_rules_are_not_taken_for_a_users_own(cli):
    assert "as_run" not in {
        row["rules"] for row in cli("regimes", "--run", 1, "--format", "json").rows
    }
