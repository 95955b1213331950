"""Prefect's own server, embedded: on loopback, private, silent, and gone when this process goes.

Prefect stops its temporary server only at a normal exit. This one also ends when its standard
input closes, which the system sees to even after SIGKILL.

It takes seconds to import, so it is launched before we know that it is needed. It opens no port or
database until a line arrives on its standard input.
"""

import asyncio
import gc
import os
import secrets
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Self

from filelock import FileLock

from sme_impact.schemas.errors import SmeImpactError

HOST = "127.0.0.1"
_START_SECONDS = 180  # The first start builds Prefect's database, slowly on a busy machine.
# The user's other settings are meant for a server of their own, and could expose or break this one.
_USERS_CHOICE = (
    "PREFECT_API_BLOCKS_REGISTER_ON_START",
    "PREFECT_SERVER_ANALYTICS_ENABLED",
    "PREFECT_SERVER_UI_ENABLED",
)


class LocalServer:
    """Enter it, then `open` it. `services` adds the scheduler and the web interface."""

    def __init__(self, *, services: bool = False) -> None:
        self._services, self._port = services, _free_port()
        self.url = f"http://{HOST}:{self._port}/api"
        self.password = f"sme-impact:{secrets.token_urlsafe()}"
        prefect_home = os.path.expanduser(os.environ.get("PREFECT_HOME") or "~/.prefect")  # noqa: PTH111  Path's may raise.
        self.home = Path(prefect_home, "sme-impact").absolute()

    def __enter__(self) -> Self:
        self._log = tempfile.TemporaryFile()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(self._port), str(int(self._services))],
            env=self._environment(),
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            # Ctrl-C must leave it time to record the flow's end: on POSIX, and on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._process.kill()  # SQLite has committed all that the API acknowledged.
        self._process.wait()
        assert self._process.stdin
        self._process.stdin.close()
        self._log.close()

    def open(self) -> None:
        assert self._process.stdin
        try:
            self.home.mkdir(0o700, parents=True, exist_ok=True)
            self.home.chmod(0o700)
            # Two servers that build one database at once would break it.
            with FileLock(self.home / "start.lock"):
                with suppress(OSError):  # It has ended, and its log says why.
                    self._process.stdin.write(b"\n")
                if self._comes_up():
                    return
            cause = self._last_error()
        except OSError as error:
            cause = error.strerror or str(error)
        raise SmeImpactError(
            f"The embedded Prefect server did not start ({cause}). Check {self.home}, set "
            "PREFECT_HOME to a folder of your own, or add --direct to run without Prefect."
        )

    def restart(self) -> None:
        """At the same address and with the same password, so that a run under way finds it."""
        self.stop()
        self.__enter__().open()

    def _environment(self) -> dict[str, str]:
        return {
            # Automations need blocks to send alerts. Consulting their memo would take a second.
            "PREFECT_API_BLOCKS_REGISTER_ON_START": str(self._services),
            "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
            "PREFECT_SERVER_UI_ENABLED": str(self._services),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            # By default it unpacks the interface into its own package, which may be read-only.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.home / "ui"),
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",  # `_migrate` does it.
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR",  # To its log, should it not start.
            "PREFECT_LOGGING_COLORS": "false",
            "PREFECT_HOME": str(self.home),
            "PREFECT_API_URL": self.url,
            "PREFECT_API_AUTH_STRING": self.password,
            "PREFECT_SERVER_API_AUTH_STRING": self.password,
            **{
                name: value
                for name, value in os.environ.items()
                if name in _USERS_CHOICE or not name.upper().startswith("PREFECT_")
            },
        }

    def _comes_up(self) -> bool:
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with closing(HTTPConnection(HOST, self._port, timeout=10)) as call, suppress(OSError):
                call.request("GET", "/api/health")
                return call.getresponse().status == 200
            time.sleep(0.02)
        return False

    def _last_error(self) -> str:
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").splitlines()
        errors = [line for line in lines if "Error" in line.partition(":")[0]]
        return (errors or lines or ["no answer"])[-1].strip()


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def _serve(port: int, services: bool) -> None:
    wanted = threading.Event()

    def follow_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            wanted.set()
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()

    os.chdir(Path(__file__).parent)  # Away from the user's .env, prefect.toml and pyproject.toml.
    gc.disable()  # Importing makes a million objects and no garbage.
    import uvicorn
    from prefect.server.api.server import create_app

    wanted.wait()
    _migrate()
    app = create_app(ephemeral=not services)
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host=HOST, port=port, workers=1, log_level="error", lifespan="on")


def _migrate() -> None:
    """Loading the migrations is slow, so skip it where this version has already applied them."""
    import prefect

    home = Path(os.environ["PREFECT_HOME"])
    note = home / "migrated"

    def state() -> str | None:
        with suppress(sqlite3.Error), closing(sqlite3.connect(home / "prefect.db")) as database:
            revision = database.execute("SELECT * FROM alembic_version").fetchall()
            return f"{prefect.__version__} {revision}"
        return None

    if not (note.exists() and note.read_text() == state()):
        from prefect.server.database import provide_database_interface

        asyncio.run(provide_database_interface().create_db())
        note.write_text(state() or "")


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "1")
