"""Prefect's own server, embedded: on loopback, silent, and gone when this process goes.

Prefect stops its temporary server only at a normal exit. This one also ends when its standard
input closes, which the system sees to even after SIGKILL.

It takes seconds to import, so it is launched before we know that it is needed. It touches nothing
until a line arrives on its standard input.
"""

import asyncio
import gc
import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from typing import IO

from filelock import FileLock

from sme_impact.schemas.errors import SmeImpactError

HOST = "127.0.0.1"
_START_SECONDS = 180  # The first start builds Prefect's database, slowly on a busy machine.

Process = subprocess.Popen[bytes]


@contextmanager
def local_server(*, services: bool = False) -> Iterator[Callable[[Path], str]]:
    """Gives a function that takes Prefect's home, opens the server and returns the API's address.

    `services` adds the scheduler and the web interface.
    """
    port = _free_port()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port), str(int(services))],
            env=_environment(port, services),
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C must leave it time to record the flow's end.
        )
        try:
            yield partial(_open, process, port, log)
        finally:
            process.kill()  # SQLite has committed all that the API acknowledged.
            process.communicate()


def _open(process: Process, port: int, log: IO[bytes], home: Path) -> str:
    assert process.stdin
    home.mkdir(parents=True, exist_ok=True)
    # Two servers that build one database at once would break it.
    with FileLock(home / "sme-impact-start.lock"), suppress(BrokenPipeError):
        process.stdin.write(b"\n")
        if _wait_for(process, port):
            return _address(port)
    log.seek(0)
    lines = log.read().decode(errors="replace").splitlines()
    errors = [line for line in lines if "Error" in line.partition(":")[0]] or lines or ["no answer"]
    raise SmeImpactError(
        f"The embedded Prefect server did not start ({errors[-1].strip()}). "
        f"Check {home} (PREFECT_HOME), or add --direct to run without Prefect."
    )


def _address(port: int) -> str:
    return f"http://{HOST}:{port}/api"


def _environment(port: int, services: bool) -> dict[str, str]:
    return {
        # Automations need blocks to send alerts. Consulting their memo would take a second.
        "PREFECT_API_BLOCKS_REGISTER_ON_START": str(services),
        "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
        "PREFECT_SERVER_UI_ENABLED": str(services),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        **os.environ,
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR",  # To its log, should it not start.
        "PREFECT_LOGGING_COLORS": "false",
        "PREFECT_API_URL": _address(port),
    }


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def _wait_for(process: Process, port: int) -> bool:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with closing(HTTPConnection(HOST, port, timeout=30)) as connection, suppress(OSError):
            connection.request("GET", "/api/health")
            if connection.getresponse().status == 200:
                return True
        time.sleep(0.02)
    return False


def _serve(port: int, services: bool) -> None:
    wanted = threading.Event()

    def follow_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            wanted.set()
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()

    gc.disable()  # Importing makes a million objects and no garbage.
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings, temporary_settings

    wanted.wait()
    with temporary_settings(
        {"server.database.migrate_on_start": False},
        # By default it unpacks the interface into its own package, which may be read-only.
        set_defaults={"server.ui.static_directory": str(get_current_settings().home / "ui")},
    ):
        _migrate()
        app = create_app(ephemeral=not services)
        gc.freeze()
        gc.enable()
        uvicorn.run(app, host=HOST, port=port, log_level="error", lifespan="on")


def _migrate() -> None:
    """Loading the migrations is slow, so skip it where this version has already applied them."""
    import prefect
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    note = settings.home / "sme-impact-migrated"

    def state() -> str | None:
        given = settings.server.database.connection_url
        scheme, _, path = (given.get_secret_value() if given else "").partition(":///")
        if scheme.startswith("sqlite") and Path(path).is_file():
            with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
                revision = database.execute("SELECT * FROM alembic_version").fetchall()
                return f"{prefect.__version__} {revision}"
        return None

    if not (note.exists() and note.read_text() == state()):
        from prefect.server.database import provide_database_interface

        asyncio.run(provide_database_interface().create_db())
        note.write_text(state() or "")


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "1")
