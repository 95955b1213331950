"""One real Prefect server for all the tests, with a temporary home.

Import the fixtures, and mark the tests `xdist_group("prefect")` so that they share a process.
"""

import atexit
import json
import os
import shutil
import signal
import sqlite3
from base64 import b64encode
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import pytest

from sme_impact.flows.orchestration.local_server import LocalServer
from support.processes import start, wait_for


@dataclass
class Server:
    url: str
    password: str
    home: Path

    def find(self, things, **body):
        with closing(HTTPConnection(urlsplit(self.url).netloc)) as connection:
            basic = b64encode(self.password.encode()).decode()
            headers = {"Content-Type": "application/json", "Authorization": f"Basic {basic}"}
            connection.request("POST", f"/api/{things}/filter", json.dumps(body), headers)
            return json.load(connection.getresponse())

    def last_flow_run(self):
        return self.find("flow_runs", sort="START_TIME_DESC", limit=1)[0]

    def of(self, flow_run, things):
        return self.find(things, flow_runs={"id": {"any_": [flow_run["id"]]}})

    def ended_tasks(self, flow_run, count):
        """Tasks are recorded in the background."""

        def ended():
            tasks = [task for task in self.of(flow_run, "task_runs") if task["end_time"]]
            return len(tasks) >= count and sorted(tasks, key=lambda task: task["start_time"])

        return wait_for(ended, 30)

    def everything(self):
        """All that the server has stored, as text."""
        with closing(sqlite3.connect(self.home / "prefect.db")) as database:
            return "\n".join(database.iterdump())


@cache
def _server():
    stack = ExitStack()
    atexit.register(stack.close)
    home = Path(stack.enter_context(TemporaryDirectory(prefix="prefect-home-")))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(home))
        patch.delenv("PREFECT_PROFILE", raising=False)
        server = stack.enter_context(LocalServer())
        import prefect.settings  # noqa: F401  It reads its home once.

        server.open()
        return Server(server.url, server.password, server.home)


@pytest.fixture
def prefect_server(monkeypatch):
    """The shared server, configured for this process and its children."""
    server = _server()
    monkeypatch.setenv("PREFECT_HOME", str(server.home.parent))
    monkeypatch.setenv("PREFECT_API_URL", server.url)
    monkeypatch.setenv("PREFECT_API_AUTH_STRING", server.password)
    from prefect.settings import temporary_settings

    with temporary_settings({"api.url": server.url, "api.auth_string": server.password}):
        yield server


@pytest.fixture
def own_server(tmp_path):
    """The environment of a process that must start its own. Its database is ready built."""
    shared, home = _server().home, tmp_path / "prefect-home" / "sme-impact"
    home.mkdir(parents=True)
    with (
        closing(sqlite3.connect(shared / "prefect.db")) as built,
        closing(sqlite3.connect(home / "prefect.db")) as copy,
    ):
        built.backup(copy)
        copy.executescript("DELETE FROM task_run; DELETE FROM flow_run; DELETE FROM artifact")
    shutil.copy(shared / "migrated", home)
    return {
        "PREFECT_HOME": str(home.parent),
        "PREFECT_API_URL": "",
        # Unpacking the interface and registering blocks would each add seconds.
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    }


def stored(environment, sql):
    """From the database of `own_server`."""
    path = Path(environment["PREFECT_HOME"], "sme-impact", "prefect.db")
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def wait_for_flow(environment):
    """A command does not wait for its embedded server before its first steps."""

    def has_started():
        with suppress(sqlite3.Error):
            return stored(environment, "SELECT 1 FROM flow_run WHERE state_type = 'RUNNING'")

    wait_for(has_started)


@contextmanager
def running(*arguments, **environment):
    """The command, which writes to `log`. Whatever is left of it is killed at the end."""
    process = start(*arguments, log="log", **environment)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
