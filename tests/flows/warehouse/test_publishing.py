"""Publishing is all or nothing, shown on real processes and a real disk."""

import os
import signal
from pathlib import Path

import psutil
import pytest

from sme_impact.flows.warehouse import publishing
from sme_impact.schemas.errors import SmeImpactError
from support.disks import leave_free, small_disk_at
from support.processes import Forker, all_ended, wait_for, wait_for_words
from support.stored import (
    QUICK,
    TOTAL,
    as_analyst,
    contents,
    debris,
    publish,
    register,
    run_folders,
    total,
)

pytestmark = pytest.mark.xdist_group("publishing")

FLOWS = "sme_impact.flows"
BEFORE_THE_RENAME = [
    "run.steps:keep",
    "run.steps:load",
    "run.steps:validate",
    "run.steps:check_across_rows",
    "run.steps:reject",
    "run.steps:weigh",
    "run.steps:summarise",
    "run.steps:review",
    "run.steps:report",
    "run.steps:publish",
    "warehouse.publishing:rename_into_place",
]
AFTER_THE_RENAME = ["warehouse.publishing:write_catalog", "warehouse.catalog:sync"]
NIGHTLY = ("nightly", "inbox", "--settle", "0", "--direct")


@pytest.fixture(scope="module")
def forker():
    with Forker() as forker:
        yield forker


@pytest.mark.slow
def test_a_run_killed_at_any_step_leaves_the_last_one_latest_and_whole(cli, forker):
    good = publish(cli, [100, 200])
    before = contents(good)
    register("inbox/a.csv", [5000])
    for step in BEFORE_THE_RENAME:
        report = () if step == "run.steps:report" else ("--no-report",)
        pid = forker.start(*NIGHTLY, *report, at=f"{FLOWS}.{step}")
        assert forker.status(pid) == -signal.SIGKILL, step
        assert (run_folders(), contents(good), as_analyst(TOTAL)) == ([good], before, [(300,)])
        assert len(list(Path("results/.staging").glob("0*"))) == 1, "earlier debris is cleared"

    assert cli(*NIGHTLY, "--no-report").status == 0
    assert (total(cli), debris(), cli("verify").status) == (5000, [], 0)


@pytest.mark.parametrize("step", AFTER_THE_RENAME)
@pytest.mark.slow
def test_a_run_killed_once_published_is_whole_and_the_next_night_shows_it(cli, forker, step):
    publish(cli, [100, 200])
    register("inbox/a.csv", [5000])
    pid = forker.start(*NIGHTLY, "--no-report", at=f"{FLOWS}.{step}")
    assert forker.status(pid) == -signal.SIGKILL
    assert as_analyst(TOTAL) == [(300,)]

    assert "no new run" in cli(*NIGHTLY).err
    assert (as_analyst(TOTAL), debris(), cli("verify").status) == ([(5000,)], [], 0)


@pytest.mark.slow
def test_ctrl_c_and_sigterm_publish_nothing_and_leave_nothing(cli, forker):
    good = publish(cli, [100, 200])
    for number in (signal.SIGINT, signal.SIGTERM):
        for step in ("run.steps:weigh", "warehouse.catalog:sync"):
            file = register("new.csv", [5000])
            pid = forker.start("run", file, *QUICK, at=f"{FLOWS}.{step}", send=number)
            assert forker.status(pid) == 128 + number
            assert "Traceback" not in Path("log").read_text()
            assert (run_folders(), as_analyst(TOTAL), debris()) == ([good], [(300,)], [])


@pytest.mark.slow
def test_the_second_of_two_runs_waits_and_both_end_well(cli, forker):
    paused = {"at": f"{FLOWS}.run.steps:weigh", "send": signal.SIGSTOP}
    first = forker.start("run", register("a.csv", [100]), *QUICK, **paused)
    try:
        wait_for(lambda: psutil.Process(first).status() == psutil.STATUS_STOPPED)
        second = forker.start("run", register("b.csv", [7]), *QUICK, log="second")
        wait_for_words("Another run is writing to results", "second")
    finally:
        os.kill(first, signal.SIGCONT)

    assert (forker.status(first), forker.status(second)) == (0, 0)
    assert as_analyst("SELECT drawn FROM history.results ORDER BY run_id") == [(100,), (7,)]
    assert (total(cli), cli("verify").status) == (7, 0)


@pytest.mark.slow
def test_two_nights_racing_over_one_inbox_make_one_run(cli, forker):
    register("inbox/a.csv", [100])
    pids = [forker.start(*NIGHTLY, "--no-report", log=log) for log in "ab"]
    assert [forker.status(pid) for pid in pids] == [0, 0]
    assert len(run_folders()) == 1


def test_direct_does_not_import_prefect(cli, forker):
    publish(cli, [100])
    assert forker.status(forker.start("rerun", 1, *QUICK)) == 0


@pytest.mark.slow
def test_ctrl_c_stops_a_long_query(cli, forker):
    publish(cli, [100])
    pid = forker.start("query", "SELECT sum(hash(i)) FROM range(1_000_000_000_000) t(i)")
    process = psutil.Process(pid)
    try:
        wait_for(lambda: process.cpu_times().user > 1)
        process.send_signal(signal.SIGINT)
        all_ended([process])
    finally:
        process.kill()
        status = forker.status(pid)
    assert (status, Path("log").read_text().strip()) == (128 + signal.SIGINT, "")


def test_refused_data_leaves_the_last_run_latest(cli):
    good = publish(cli, [100, 200])
    call = cli("run", register("bad.csv", [100, "many"]), *QUICK)
    assert call.status == 3
    assert "many" in Path("results/refused/rejects.csv").read_text()
    assert (run_folders(), as_analyst(TOTAL), debris()) == ([good], [(300,)], [])


def test_a_run_whose_catalog_fails_is_taken_back(cli, monkeypatch):
    def fail(out):
        raise SmeImpactError("The catalog cannot be written.")

    good = publish(cli, [100, 200])
    monkeypatch.setattr(publishing, "write_catalog", fail)
    assert cli("run", register("new.csv", [5000]), *QUICK).status == 1
    assert (run_folders(), as_analyst(TOTAL), debris()) == ([good], [(300,)], [])


@pytest.fixture
def small_disk(tmp_path):
    with small_disk_at(tmp_path / "results") as disk:
        yield disk


def test_a_disk_that_fills_at_any_point_publishes_nothing_and_says_so(cli, small_disk):
    good = publish(cli, [100, 200])
    file = register("new.csv", range(1, 1001))
    for kilobytes in (0, 36, 64, 100, 150, 200, 260, 330, 400, 600):
        filler = leave_free(small_disk, kilobytes)
        call = cli("run", file, *QUICK)
        assert (call.status, "is full" in call.err) == (1, True), (kilobytes, call.err)
        assert (run_folders(), as_analyst(TOTAL), debris()) == ([good], [(300,)], [])

    filler.unlink()
    assert cli("run", file, *QUICK).status == 0
    assert (total(cli), cli("verify").status) == (500_500, 0)


def test_prune_frees_a_full_disk(cli, small_disk):
    publish(cli, [100])
    latest = publish(cli, [200])
    leave_free(small_disk, 0)
    call = cli("prune", "--keep", 1)
    assert (call.status, run_folders()) == (0, [latest])
    assert "sme-impact catalog" in call.err
    assert total(cli) == 200


def test_other_users_may_read_all_that_is_published_of_an_open_register(cli):
    previous = os.umask(0o022)
    try:
        register("loans.csv", [100])
        assert cli("run", "loans.csv", "--direct").status == 0
    finally:
        os.umask(previous)
    for path in Path("results").rglob("*"):
        assert path.stat().st_mode & 0o777 == (0o755 if path.is_dir() else 0o644), path


def test_out_must_be_a_folder(cli):
    call = cli("run", register("loans.csv", [100]), *QUICK, "--out", "loans.csv")
    assert (call.status, "is a file" in call.err) == (2, True)
