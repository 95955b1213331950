import json
import os
import threading
import time
from pathlib import Path

import pytest

from sme_impact.flows.analyses.movement import compare
from sme_impact.flows.run import inputs, steps
from sme_impact.flows.run.request import Settings
from support.stored import QUICK, as_analyst, publish, register, run_folders, total

on_linux = pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs Linux's /proc")


@pytest.fixture
def nightly(cli):
    return lambda *options, settle=0: cli("nightly", "inbox", "--settle", settle, *QUICK, *options)


def warnings():
    return json.loads((run_folders()[-1] / "manifest.json").read_text())["warnings"]


def add_loan(path, number):
    with Path(path).open("a") as file:
        file.write(f"A,M{number},G{number},1,0.01,9000000\n")


def test_every_register_makes_one_run_and_temporary_files_none(cli, nightly):
    register("inbox/a.csv", [100])
    register("inbox/sub/b.csv", [200], bank="B")
    for name in ("~$a.xlsx", ".~lock.a.csv#", ".a.csv.swp", "a.csv~", "#a.csv#", "x.tmp"):
        Path("inbox", name).write_text("no register")
    with Path("inbox/.a.csv.swp").open("a"), Path("inbox/nightly.log").open("a"):
        call = nightly()
    assert (call.status, call.err, total(cli)) == (0, "", 300)
    assert as_analyst("SELECT kind FROM runs") == [("nightly",)]


def test_only_a_change_makes_a_new_run(cli, nightly, monkeypatch):
    def makes_a_run(*options):
        before = len(run_folders())
        call = nightly(*options)
        made = len(run_folders()) > before
        assert (call.status, "no new run" in call.err) == (0, not made)
        return made

    file = register("inbox/a.csv", [100])
    assert makes_a_run()
    register(file, [100])
    assert not makes_a_run("--memory", "1GB")
    assert nightly("--format", "json").rows[0]["exposure"] == 100

    times = file.stat()
    os.utime(register(file, [900]), ns=(times.st_atime_ns, times.st_mtime_ns))
    assert makes_a_run(), "the size and time are the same, the content is not"
    Path("inbox/a.layout.toml").write_text('[units]\ndrawn = "thousands"\n')
    assert makes_a_run()
    monkeypatch.setattr(inputs, "version", lambda _: "99")
    assert makes_a_run()
    (run_folders()[-1] / "buckets.parquet").unlink()
    assert makes_a_run(), "the latest run is damaged"
    publish(cli, [5])
    assert makes_a_run(), "analysts would see another command's run"
    assert makes_a_run("--set", "assumptions.maturity=3")
    assert not makes_a_run("--set", "assumptions.maturity=3")


def test_a_missing_bank_and_a_large_move_are_warned_of(cli, nightly):
    for bank in "ABCD":
        register(f"inbox/{bank}.csv", [1000], bank=bank)
    assert nightly().err == ""
    publish(cli, [5], bank="Z")  # Not a night, so no baseline.
    Path("inbox/A.csv").unlink()
    for bank, drawn in (("B", 1200), ("C", 1201), ("D", 500)):
        register(f"inbox/{bank}.csv", [drawn], bank=bank)

    call, first = nightly(), run_folders()[0].name
    assert warnings() == [
        "Bank A is missing. Run again with all the banks' files together; "
        "or, if a bank has left, say so: "
        "--drop-bank A",
        f"The exposure of bank C rose by 20.1%, from €1,000 in {first} to €1,201.",
        f"The exposure of bank D fell by 50.0%, from €1,000 in {first} to €500.",
    ]
    assert all(warning in call.err for warning in warnings())
    ends = "SELECT sum(rwa) FROM analyses.movement WHERE approach = 'sa' AND step = '{}'"
    assert as_analyst(ends.format("opening")) == [(0.75 * 4000,)]
    assert as_analyst(ends.format("closing")) == [(0.75 * 2901,)]

    register("inbox/D.csv", [510], bank="D")
    assert "bank D rose by 2.0%" in nightly("--warn-move", 0.01).err


@pytest.mark.parametrize(
    "lost", ["results/part-00001-000.parquet", "summary.parquet", "manifest.json", None]
)
def test_a_failure_to_compare_does_not_lose_the_night(cli, nightly, monkeypatch, lost):
    register("inbox/a.csv", [100])
    nightly()
    if lost:
        (run_folders()[0] / lost).write_text("ruined")
    else:
        monkeypatch.setattr(compare, "movement", lambda *_: 1 / 0)
    register("inbox/a.csv", [101])
    call = nightly()
    assert (call.status, total(cli), call.err.count("Warning")) == (0, 101, 1)
    assert ("It is left out" if lost == "manifest.json" else "compared with") in call.err


def test_a_file_that_is_growing_is_waited_for(cli, nightly):
    file = register("inbox/a.csv", [100])

    def grow():
        for number in range(10):
            time.sleep(0.05)
            add_loan(file, number)

    writer = threading.Thread(target=grow)
    writer.start()
    call = nightly(settle=1)
    writer.join()
    assert (call.status, total(cli)) == (0, 110)
    assert "Waiting until a.csv has been at rest" in call.err


@on_linux
def test_a_file_held_open_for_writing_is_neither_read_nor_left_out(nightly):
    register("inbox/a.csv", [100])
    with register("inbox/b.csv", [200], bank="B").open("a"):
        call = nightly()
    assert (call.status, "b.csv is still being written" in call.err) == (3, True)
    assert run_folders() == []
    with Path("inbox/b.csv").open():
        assert nightly().status == 0


@pytest.mark.parametrize("drawn", [100, "half a lin"])
def test_a_writer_that_resumes_during_the_run_stops_it(nightly, monkeypatch, drawn):
    file, load = register("inbox/a.csv", [drawn]), steps.load
    monkeypatch.setattr(steps, "load", lambda *given: add_loan(file, 1) or load(*given))
    call = nightly()
    assert (call.status, "a.csv is still being written" in call.err) == (3, True)
    assert run_folders() == []


def test_a_file_that_comes_just_after_the_wait_is_not_read(nightly, monkeypatch):
    register("inbox/a.csv", [100])
    request = Settings.request
    monkeypatch.setattr(
        Settings, "request", lambda *given: register("inbox/b.csv", [1]) and request(*given)
    )
    call = nightly()
    assert (call.status, "b.csv is still being written" in call.err) == (3, True)


def test_a_clock_that_is_ahead_does_not_hold_a_file_back(nightly, monkeypatch):
    register("inbox/a.csv", [100])
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() - 3600)
    assert nightly(settle=0.2).status == 0


def test_a_file_whose_times_look_old_is_still_watched(nightly, cli, monkeypatch):
    """As on Windows, where `st_ctime` is the time of creation, or with a slow file server clock."""
    file, now = register("inbox/a.csv", [100]), time.time
    pauses = [lambda: add_loan(file, 1)]
    monkeypatch.setattr(time, "time", lambda: now() + 3600)
    monkeypatch.setattr(time, "sleep", lambda _: pauses and pauses.pop()())
    assert (nightly(settle=0.3).status, total(cli)) == (0, 101)


def test_waiting_for_files_that_stay_at_rest_is_silent(nightly):
    register("inbox/a.csv", [100])
    assert nightly(settle=0.3).err == ""


def test_a_transfer_is_waited_for_and_an_abandoned_one_is_named(cli, nightly):
    register("inbox/a.csv", [100])
    register("inbox/.c.csv.x7Yq2B", [1], bank="C")
    transfer = register("inbox/b.csv.part", [200], bank="B")
    ending = threading.Timer(0.2, transfer.rename, ["inbox/b.csv"])
    ending.start()
    assert (nightly(settle=0.6).status, total(cli)) == (0, 300)
    assert warnings() == [".c.csv.x7Yq2B looks like an unfinished transfer, and was left out."]
    assert "unfinished transfer" in nightly().err


def test_results_inside_the_inbox_are_not_taken_for_registers(cli, nightly):
    register("inbox/a.csv", ["many"])
    assert nightly("--out", "inbox/results").status == 3
    register("inbox/a.csv", [100])
    assert nightly("--out", "inbox/results").status == 0
    assert "no new run" in nightly("--out", "inbox/results").err


def test_wrong_calls_are_named(cli, nightly):
    assert "There is no folder inbox" in nightly().err
    Path("inbox").mkdir()
    for options, words in (
        ([], "There is no register in inbox"),
        (["--out", "inbox"], "a folder each"),
        (["--rules", "cp4"], "cp4"),
        (["--layout", "none.toml"], "none.toml"),
        (["--warn-move", "nan"], "--warn-move"),
    ):
        call = nightly(*options)
        assert (call.status, words in call.err) == (2, True), call.err
