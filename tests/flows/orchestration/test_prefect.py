"""Against real Prefect servers, all on this machine and all started by these tests."""

import errno
import json
import os
import re
import signal
import socket
from pathlib import Path

import pytest
from filelock import FileLock

from sme_impact.flows.orchestration.nightly import Night
from sme_impact.flows.run import steps
from sme_impact.flows.run.request import Settings
from support.prefect_server import (  # noqa: F401
    Server,
    own_server,
    prefect_server,
    running,
    stored,
    wait_for_flow,
)
from support.processes import all_ended, children_of, wait_for, wait_for_words
from support.stored import TOTAL, as_analyst, debris, register, run_folders

# ruff: noqa: F811  Fixtures are imported, then named as arguments.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("prefect")]

STEPS = ["keep", "load", "validate", "check_across_rows", "weigh", "reject", "summarise", "publish"]


def names(tasks):
    return [task["name"].rpartition("-")[0] for task in tasks]


@pytest.fixture
def closed_port():
    """Ours for the whole test, and refusing every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_a_run_shows_one_task_a_step_and_its_contributions(cli, prefect_server):
    call = cli("run", register("loans.csv", [100, 300]), "--no-report")
    assert (call.status, call.err) == (0, "")

    flow_run = prefect_server.last_flow_run()
    assert flow_run["state_type"] == "COMPLETED"
    given = flow_run["parameters"]
    assert (given["registers"], given["settings"]["rules"]) == (["loans.csv"], None)
    tasks = prefect_server.ended_tasks(flow_run, len(STEPS))
    assert (names(tasks), {task["state_type"] for task in tasks}) == (STEPS, {"COMPLETED"})
    [artifact] = prefect_server.of(flow_run, "artifacts")
    contributions = {(r["approach"], r["segment"]): r for r in json.loads(artifact["data"])}
    assert contributions["sa", "retail"]["contribution"] == 0.25  # From 100% to 75%.

    assert cli("rerun", 1, "--no-report").status == 0
    assert prefect_server.last_flow_run()["id"] != flow_run["id"]


def test_a_flow_is_found_by_its_import_path_and_takes_plain_json(cli, prefect_server):
    from prefect.flows import load_flow_from_entrypoint

    register("inbox/a.csv", [100, 300])
    nightly = load_flow_from_entrypoint("sme_impact.flows.orchestration.flows.nightly")
    deployment = nightly.to_deployment("ours", parameters={"inbox": "inbox"})
    assert deployment.flow_name == "sme-impact-nightly"

    settings = {"rules": "crr", "overrides": {"sa.retail": 0.5}, "report": False}
    run_id = nightly(inbox="inbox", out="elsewhere", settings=settings, settle=0)
    listed = as_analyst("SELECT run_id, rules, overrides FROM runs", "elsewhere")
    assert listed == [(run_id, "crr", '{"sa.retail": 0.5}')]
    assert nightly(inbox="inbox", out="elsewhere", settings=settings, settle=0) is None


def test_the_server_learns_a_refusals_reason_and_no_other_cell(cli, prefect_server, monkeypatch):
    def quote_a_row(*_):
        raise ValueError("cannot cast " + "SECRET-cell".lower())

    night = ("nightly", "inbox", "--settle", 0, "--no-report")
    for drawn in (100, 900):
        register("inbox/a.csv", [drawn], bank="secret-bank", name="secret-firm")
        call = cli(*night)
    assert "bank secret-bank rose" in call.err

    register("inbox/a.csv", ["plenty"], bank="secret-bank", name="secret-firm")
    assert cli(*night).status == 3
    refused = prefect_server.last_flow_run()
    assert (refused["state_type"], "plenty" in refused["state"]["message"]) == ("FAILED", True)

    monkeypatch.setattr(steps, "load", quote_a_row)
    with pytest.raises(ValueError, match="secret-cell"):
        cli(*night)
    failed = prefect_server.last_flow_run()
    assert (failed["state_type"], "ValueError" in failed["state"]["message"]) == ("FAILED", True)

    prefect_server.ended_tasks(failed, 4)
    wait_for(lambda: "1 warning: see its report" in prefect_server.everything(), 30)
    assert "secret-" not in prefect_server.everything()


def test_a_server_that_fails_once_the_run_is_published_loses_nothing(
    cli, prefect_server, monkeypatch
):
    monkeypatch.setattr(
        "sme_impact.flows.orchestration.recording.create_table_artifact", lambda *_, **__: 1 / 0
    )
    call = cli("run", register("loans.csv", [100]), "--no-report")
    assert (call.status, "Prefect could not record" in call.err) == (0, True)
    assert as_analyst(TOTAL) == [(100,)]


def test_an_unreachable_server_gets_a_clear_message(cli, prefect_server, closed_port):
    from prefect.settings import temporary_settings

    with temporary_settings({"api.url": f"http://me:hush@127.0.0.1:{closed_port}/api"}):
        call = cli("run", register("loans.csv", [100]))
    assert (call.status, len(call.err.splitlines())) == (1, 1)
    assert f"me:***@127.0.0.1:{closed_port}/api cannot be reached" in call.err
    assert "--direct" in call.err
    assert run_folders() == []


def test_a_scheduled_night_retries_a_transient_fault_and_not_a_refusal(
    cli, prefect_server, monkeypatch, capsys
):
    from sme_impact.flows.cli import schedule as scheduled

    attempts, load = [], steps.load

    def fail_once(*given):
        attempts.append(given)
        if len(attempts) == 1:
            raise OSError(errno.ESTALE, "Stale file handle")
        return load(*given)

    monkeypatch.setattr(steps, "load", fail_once)
    settings = Settings(max_rejected=0, report=False)
    night = Night(
        inbox=Path("inbox"),
        out=Path("results"),
        settings=settings,
        settle=0,
        warn_move=1,
        analyses={"solvency": {"banks_file": "absent.csv"}, "stress": {"pd_multiplier": 2}},
    )
    Path("edited.toml").write_text("")
    monkeypatch.setenv(scheduled.PROJECT_VARIABLE, "another-hash edited.toml")
    monkeypatch.setenv(scheduled.NIGHT_VARIABLE, scheduled.AS_JSON.dump_json(night).decode())
    monkeypatch.setattr(scheduled, "RETRY_SECONDS", [0.01, 0.01])
    flow = scheduled.scheduled_night
    register("inbox/a.csv", [100])
    assert flow(return_state=True).is_completed()
    assert (len(attempts), as_analyst(TOTAL)) == (2, [(100,)])
    assert as_analyst("FROM analyses.stress")
    said = capsys.readouterr().err
    assert "the night's solvency failed" in said
    assert "edited.toml has changed since the schedule read it" in said

    register("inbox/a.csv", ["plenty"])
    flow(return_state=True)
    state = prefect_server.last_flow_run()["state"]
    assert (len(attempts), state["type"]) == (3, "FAILED")
    assert "a.csv has 100.00% of its rows rejected" in state["message"]


def test_schedule_names_a_wrong_call_before_it_serves(cli, prefect_server):
    register("inbox/a.csv", [100])
    Path("results").mkdir()
    with FileLock("results/.schedule.lock"):
        for options, words in (
            (["--cron", "nightly"], "--cron needs five fields"),
            (["--cron", "0 2 31 2 *"], "never"),
            (["--cron", "0 2 * * *", "--timezone", "Paris"], "Europe/Paris"),
            (["--cron", "0 2 * * *", "--set", "no.such=1"], "no.such"),
            (["--cron", "0 2 * * *"], "Another schedule already serves results"),
        ):
            call = cli("schedule", "inbox", *options)
            assert (call.status, words in call.err) == (2, True), call.err


def test_with_no_set_up_a_run_is_silent_and_recorded(cli, own_server, closed_port):
    proxy = {"http_proxy": f"http://127.0.0.1:{closed_port}", "no_proxy": "", "NO_PROXY": ""}
    with running("run", register("a.csv", [100]), "--no-report", **own_server, **proxy) as process:
        [server] = wait_for(lambda: children_of(process))
        wait_for(lambda: "sme_impact.flows.orchestration.local_server" in server.cmdline())
        settings = server.environ()
        assert (process.wait(), Path("log").read_text()) == (0, "")

    assert not server.is_running()
    assert (settings["DO_NOT_TRACK"], settings["PREFECT_SERVER_ANALYTICS_ENABLED"]) == (
        "1",
        "false",
    )
    assert stored(own_server, "SELECT state_type FROM flow_run") == [("COMPLETED",)]
    assert stored(own_server, "SELECT state_type FROM task_run") == [("COMPLETED",)] * len(STEPS)
    # The first steps were over before the server had started, and yet have their own times.
    [folder] = run_folders()
    seconds = json.loads((folder / "manifest.json").read_text())["seconds"]
    days = "julianday(end_time) - julianday(start_time), julianday(total_run_time) - 2440587.5"
    [load] = stored(own_server, f"SELECT {days} FROM task_run WHERE name LIKE 'load-%'")
    assert [each * 86_400 for each in load] == pytest.approx([seconds["load"]] * 2, abs=0.1)
    first = "SELECT min(start_time) FROM {}_run"
    assert stored(own_server, first.format("task")) < stored(own_server, first.format("flow"))


def test_the_embedded_server_ignores_the_users_server_settings_and_database(cli, own_server):
    home = Path(own_server["PREFECT_HOME"])
    (home / "prefect.db").write_text("the user's")
    theirs = f"sqlite+aiosqlite:///{home / 'prefect.db'}"
    (home / "profiles.toml").write_text(
        f'active = "mine"\n[profiles.mine]\nPREFECT_SERVER_DATABASE_CONNECTION_URL = "{theirs}"\n'
    )
    Path("prefect.toml").write_text('[server.api]\nbase_path = "/toml"\n')
    Path(".env").write_text(f"PREFECT_API_DATABASE_CONNECTION_URL={theirs}\n")
    settings = own_server | {
        "PREFECT_SERVER_API_BASE_PATH": "/mine",
        "PREFECT_SERVER_API_AUTH_STRING": "me:mine",
        "PREFECT_API_AUTH_STRING": "me:other",
        "PREFECT_API_KEY": "mine",
        "PREFECT_PROFILE": "mine",
        "WEB_CONCURRENCY": "4",
    }
    with running("run", register("a.csv", [100]), "--no-report", **settings) as process:
        assert (process.wait(120), Path("log").read_text()) == (0, "")
    assert stored(own_server, "SELECT state_type FROM flow_run") == [("COMPLETED",)]
    assert (home / "prefect.db").read_text() == "the user's"
    assert (home / "sme-impact").stat().st_mode & 0o777 == 0o700


def test_a_server_that_a_profile_names_is_used(cli, prefect_server, tmp_path):
    (tmp_path / "profiles.toml").write_text(
        f'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{prefect_server.url}"\n'
    )
    settings = {"PREFECT_HOME": str(tmp_path), "PREFECT_API_URL": ""}
    with running("run", register("profiled.csv", [100]), "--no-report", **settings) as process:
        assert (process.wait(120), Path("log").read_text()) == (0, "")
    assert prefect_server.last_flow_run()["parameters"]["registers"] == ["profiled.csv"]
    assert list(tmp_path.rglob("prefect.db")) == []


def test_a_home_that_cannot_be_made_is_named(cli):
    Path("file").touch()
    settings = {"PREFECT_HOME": "file", "PREFECT_API_URL": ""}
    with running("run", register("a.csv", [100]), **settings) as process:
        assert process.wait(120) == 1
    [line] = Path("log").read_text().splitlines()
    assert ("Not a directory" in line, "set PREFECT_HOME" in line) == (True, True)


def test_sigterm_ends_the_flow_run_and_the_embedded_server(cli, own_server):
    register("a.csv", [100])
    Path("results").mkdir()
    with FileLock("results/.run.lock"), running("run", "a.csv", **own_server) as process:
        wait_for_words("Waiting for it to end", "log")
        wait_for_flow(own_server)
        children = children_of(process)
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
    assert len(children) == 1
    assert not children[0].is_running()
    assert len(Path("log").read_text().splitlines()) == 1
    assert stored(own_server, "SELECT state_type FROM flow_run") == [("CRASHED",)]


def test_the_embedded_server_does_not_outlive_a_sigkill(cli, own_server):
    with running("run", register("a.csv", [100]), **own_server) as process:
        children = wait_for(lambda: children_of(process))
        wait_for(lambda: "sme_impact.flows.orchestration.local_server" in children[0].cmdline())
    assert all_ended(children)


def test_a_schedule_starts_a_server_fires_and_stops_cleanly_on_ctrl_c(cli, own_server):
    register("inbox/a.csv", [100, 200])
    every_second = ("--cron", "* * * * * *", "--timezone", "Europe/Paris")
    arguments = ("schedule", "inbox", *every_second, "--settle", 0, "--no-report")
    settings = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_API_AUTH_STRING": "me:other"}
    with running(*arguments, **own_server, **settings) as process:
        wait_for_words("Published 000001", "log")
        url, secret = re.search(r"interface: (.+)\n.* is in (.+)", Path("log").read_text()).groups()
        password = Path(secret).read_text()
        assert len(Server(f"{url}/api", password, None).find("deployments")) == 1
        assert Server(f"{url}/api", "", None).find("flow_runs") == {
            "exception_message": "Unauthorized"
        }
        shown = [Path("log").read_text(), *(child.cmdline() for child in children_of(process))]
        assert password not in str(shown)

        first = set(children_of(process))
        wait_for(lambda: set(children_of(process)) - first)  # The next run, which is importing.
        children = children_of(process)
        assert sum("spawn_main" in " ".join(child.cmdline()) for child in children) == 1
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 0

    assert all_ended(children)
    log = Path("log").read_text()
    assert ("Traceback" in log, "Error" in log, "is stopped" in log) == (False, False, True), log
    assert (as_analyst(TOTAL), len(run_folders()), debris()) == ([(300,)], 1, [])
    started = "SELECT state_type, auto_scheduled FROM flow_run WHERE state_type != 'SCHEDULED'"
    assert sorted(stored(own_server, started)) == [("CANCELLED", 1), ("COMPLETED", 1)]
    assert stored(own_server, "SELECT paused FROM deployment") == [(1,)]
    [(schedule,)] = stored(own_server, "SELECT schedule FROM deployment_schedule")
    assert json.loads(schedule)["timezone"] == "Europe/Paris"


def test_the_flow_spreads_its_partitions_through_prefect_dask(cli, prefect_server):
    loans = register("loans.csv", [100, 300])
    call = cli(
        "run", loans, "--dask", "local", "--memory", "1GB", "--no-report", "--format", "json"
    )
    assert (call.rows[0]["exposure"], call.rows[0]["rw_sa"]) == (400, 0.75)
    assert prefect_server.last_flow_run()["state_type"] == "COMPLETED"


def test_steps_taken_while_the_embedded_server_starts_are_recorded_even_if_refused(cli, own_server):
    with running("run", register("a.csv", ["plenty"]), "--no-report", **own_server) as process:
        assert (process.wait(120), "plenty" in Path("log").read_text()) == (3, True)
    assert stored(own_server, "SELECT state_type FROM flow_run") == [("FAILED",)]
    tasks = stored(own_server, "SELECT name, state_type FROM task_run ORDER BY start_time")
    expected = [*((step, "COMPLETED") for step in STEPS[:5]), ("reject", "FAILED")]
    assert [(name.rpartition("-")[0], state) for name, state in tasks] == expected
