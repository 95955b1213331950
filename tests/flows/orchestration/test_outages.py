"""Servers that die or freeze, and commands that are stopped. The tests start all of them."""

import os
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

from sme_impact.flows.orchestration.local_server import LocalServer
from support.prefect_server import own_server, running, stored, wait_for_flow  # noqa: F401
from support.processes import all_ended, children_of, wait_for, wait_for_words
from support.stored import TOTAL, as_analyst, debris, register, run_folders

# ruff: noqa: F811  Fixtures are imported, then named as arguments.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("outages")]

SOON = 45  # Prefect's own retries take minutes.
SCHEDULE = ("schedule", "inbox", "--cron", "* * * * * *", "--settle", 0, "--no-report")
OFTEN = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}


@pytest.fixture
def their_server(own_server, monkeypatch):
    """A server that is not the command's to restart, and the environment that names it."""
    for name, value in own_server.items():
        monkeypatch.setenv(name, value)
    with LocalServer(services=True) as server:
        server.open()
        yield server, {"PREFECT_API_URL": server.url, "PREFECT_API_AUTH_STRING": server.password}


@contextmanager
def held_up():
    """A run waits at its start until this ends."""
    Path("results").mkdir(exist_ok=True)
    with FileLock("results/.run.lock") as lock:
        yield lock


def children(process, word):
    def matches(child):
        with suppress(psutil.Error):
            return word in " ".join(child.cmdline())

    return list(filter(matches, children_of(process)))


@contextmanager
def failed(server, fault):
    server.send_signal(fault)
    try:
        yield
    finally:
        with suppress(psutil.NoSuchProcess):
            server.kill()  # A frozen one would outlive a test that fails.


def log():
    return Path("log").read_text()


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "freezes"])
@pytest.mark.parametrize("whose", ["embedded", "configured"])
def test_a_run_publishes_and_ends_without_its_server(cli, own_server, request, whose, fault):
    theirs, settings = (
        request.getfixturevalue("their_server") if whose == "configured" else (None, own_server)
    )
    call = ("run", register("a.csv", [100]), "--no-report")
    with held_up() as lock, running(*call, **settings) as process:
        wait_for_words("Waiting for it to end", "log")
        wait_for_flow(own_server)
        [server] = [psutil.Process(theirs._process.pid)] if theirs else children_of(process)
        with failed(server, fault):
            lock.release()
            assert process.wait(SOON) == 0
    _, warning = log().splitlines()
    assert "Prefect could not record the end of this run" in warning
    assert as_analyst(TOTAL) == [(100,)]


@pytest.mark.parametrize(
    ("drawn", "stop", "status"), [("plenty", None, 3), (100, signal.SIGINT, 130)]
)
def test_a_lost_server_hides_neither_a_refusal_nor_ctrl_c(cli, own_server, drawn, stop, status):
    with held_up() as lock, running("run", register("a.csv", [drawn]), **own_server) as process:
        wait_for_words("Waiting for it to end", "log")
        with failed(*children_of(process), signal.SIGKILL):
            process.send_signal(stop) if stop else lock.release()
            assert process.wait(SOON) == status
    assert ("Traceback" in log(), "Prefect" in log(), run_folders()) == (False, False, [])


def test_a_server_that_freezes_before_the_flow_starts_is_named(cli, their_server, monkeypatch):
    from prefect.settings import temporary_settings

    from sme_impact.flows.orchestration import watch

    server, fault = their_server[0], watch.Watch.fault

    def freeze_after_answering(self):
        answer = fault(self)
        server._process.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(watch, "_ANSWER_SECONDS", 1)
        return answer

    monkeypatch.setattr(watch.Watch, "fault", freeze_after_answering)
    monkeypatch.setenv("PREFECT_API_URL", server.url)
    with temporary_settings({"api.url": server.url, "api.auth_string": server.password}):
        call = cli("run", register("a.csv", [100]))
    assert (call.status, run_folders()) == (1, [])
    assert "could not start the flow (no answer in 1 s)" in call.err


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "freezes"])
def test_a_schedule_restarts_its_own_server(cli, own_server, fault):
    register("inbox/a.csv", [100])
    with held_up() as lock, running(*SCHEDULE, **own_server, **OFTEN) as process:
        wait_for_words("Waiting for it to end", "log")
        with failed(*children(process, "local_server"), fault):
            wait_for(lambda: "Restarting it" in log(), SOON)
            wait_for_words("is back", "log")
        lock.release()
        wait_for_words("Published 000001", "log")  # The night that was under way.
        register("inbox/a.csv", [101])
        wait_for_words("Published 000002", "log")
        process.terminate()
        assert process.wait(120) == 0
    assert ("Traceback" in log(), "Error" in log()) == (False, False)
    assert stored(own_server, "SELECT paused FROM deployment") == [(1,)]


def test_a_schedule_waits_for_anothers_server_and_stops_without_it(cli, their_server):
    server, settings = their_server
    register("inbox/a.csv", [100])
    # With no retries, Prefect's runner gives up while the server restarts, not after five minutes.
    with running(*SCHEDULE, **settings, **OFTEN, PREFECT_CLIENT_MAX_RETRIES="0") as process:
        wait_for_words("Published 000001", "log")
        server._process.kill()
        wait_for(lambda: "Waiting for it." in log(), SOON)
        wait_for(lambda: not children(process, "spawn_main"))
        register("inbox/a.csv", [101])
        server.restart()
        wait_for_words("Published 000002", "log")

        with held_up():
            wait_for_words("Waiting for it to end", "log")
            left = children_of(process)
            server._process.kill()
            process.terminate()
            assert process.wait(SOON) == 0
            assert all_ended(left)
    assert ("could not be paused" in log(), "Traceback" in log()) == (True, False)


def test_a_killed_schedule_leaves_no_run_behind(cli, own_server):
    register("inbox/a.csv", [100])
    with held_up(), running(*SCHEDULE, **own_server, **OFTEN) as process:
        wait_for_words("Waiting for it to end", "log")
        left = children_of(process)
        assert children(process, "spawn_main")
        process.kill()
        assert all_ended(left)


@pytest.mark.parametrize("moment", ["starting", "working"])
def test_ctrl_c_ends_a_run_on_dask_in_silence(cli, own_server, moment):
    call = ("run", register("a.csv", range(1, 50_000)), "--dask", "local", "--memory", "1GB")
    with running(*call, **own_server) as process:
        [worker, *_] = wait_for(lambda: children(process, "spawn_main"))
        library = "polars" if moment == "working" else "msgpack"
        wait_for(lambda: any(library in each.path for each in worker.memory_maps()))
        left = children_of(process)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.wait(120), log()) == (130, "")
        assert all_ended(left)
    assert (run_folders(), debris()) == ([], [])
    assert stored(own_server, "SELECT state_type FROM flow_run") == [("CRASHED",)]
