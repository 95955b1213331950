"""One real Prefect server for all the tests, with a temporary home.

Import the fixtures, and mark the tests `xdist_group("prefect")` so that they share a process.
"""

import atexit
import json
import shutil
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import pytest

from sme_impact.flows.orchestration.local_server import local_server
from support.processes import wait_for


@dataclass
class Server:
    url: str
    home: Path

    def find(self, things, **body):
        with closing(HTTPConnection(urlsplit(self.url).netloc)) as connection:
            headers = {"Content-Type": "application/json"}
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
        open_server = stack.enter_context(local_server())
        import prefect.settings  # noqa: F401  It reads its home once.

        return Server(open_server(home), home)


@pytest.fixture
def prefect_server(monkeypatch):
    """The shared server, configured for this process and its children."""
    server = _server()
    monkeypatch.setenv("PREFECT_HOME", str(server.home))
    monkeypatch.setenv("PREFECT_API_URL", server.url)
    from prefect.settings import temporary_settings

    with temporary_settings({"api.url": server.url}):
        yield server


@pytest.fixture
def own_server(tmp_path):
    """The environment of a process that must start its own. Its database is ready built."""
    shared, home = _server().home, tmp_path / "prefect-home"
    home.mkdir()
    with (
        closing(sqlite3.connect(shared / "prefect.db")) as built,
        closing(sqlite3.connect(home / "prefect.db")) as copy,
    ):
        built.backup(copy)
        copy.executescript("DELETE FROM task_run; DELETE FROM flow_run; DELETE FROM artifact")
    shutil.copy(shared / "sme-impact-migrated", home)
    return {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": "",
        # Unpacking the interface and registering blocks would each add seconds.
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    }
