"""Serve a flow as a Prefect deployment."""

import asyncio
import hashlib
import os
import signal
import socket
from contextlib import suppress
from datetime import datetime
from multiprocessing import resource_tracker
from pathlib import Path
from zoneinfo import ZoneInfo

from filelock import FileLock, Timeout
from prefect import Flow
from prefect.runner import Runner as Server
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings

from sme_impact.flows.execution.workers import Progress
from sme_impact.flows.messages import tell
from sme_impact.flows.orchestration.connection import connected, without_password
from sme_impact.schemas.errors import SmeImpactError, UsageError


def serve(flow: Flow[[], None], out: Path, description: str, cron: str, timezone: str) -> None:
    """Until Ctrl-C or SIGTERM."""
    first = _next_time(cron, timezone)
    out.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / ".schedule.lock").acquire(blocking=False)
    except Timeout:
        raise UsageError(
            f"Another schedule already serves {out}. Stop it, or give another --out."
        ) from None
    embedded = not get_current_settings().api.url
    with lock, connected(Progress(), services=True) as url:
        name = _deployment_name(out)
        # One process at a time. Runs made by other commands are kept apart by the folder's lock.
        server = Server(name=name, limit=1)
        try:
            server.add_flow(
                flow,
                name=name,
                schedule=Cron(cron, timezone=timezone),
                description=description,
            )
            tell(f"Serving {flow.name}/{name} at '{cron}'. Ctrl-C stops it.")
            tell(f"The first run is due at {first:%Y-%m-%d %H:%M}, {timezone}.")
            where = f"interface: {url.removesuffix('/api')}" if embedded else f"server: {url}"
            tell(without_password(f"Prefect's {where}", url))
            asyncio.run(_until_stopped(server))
        except Exception as error:
            raise SmeImpactError(
                without_password(
                    f"The schedule stopped, as the Prefect server at {url} failed "
                    f"({type(error).__name__}). Check the server, and start the schedule again.",
                    url,
                )
            ) from error
    tell("The schedule is stopped.")


async def _until_stopped(server: Server) -> None:
    """On SIGTERM Prefect cancels the run under way and pauses the deployment. So shall Ctrl-C."""
    if os.name == "posix":
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, server.handle_sigterm)
        # Ctrl-C reaches a run's process too, which would print a traceback. That process inherits
        # this thread's mask; another of our threads still takes the signal.
        resource_tracker.ensure_running()  # Starting later, it would undo the mask.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    await server.start()


def _next_time(cron: str, timezone: str) -> datetime:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise UsageError(
            f"--timezone needs a name such as Europe/Paris or UTC, not {timezone!r}."
        ) from None
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise UsageError(
            "--cron needs five fields in quotes (minute, hour, day, month, weekday), "
            f"such as '30 2 * * *' for 02:30 each night, not {cron!r}."
        ) from None
    with suppress(ValueError, IndexError):
        return asyncio.run(schedule.get_dates(n=1))[0].astimezone(ZoneInfo(timezone))
    raise UsageError(f"--cron {cron!r} would never fire. Check its day and month.")


def _deployment_name(out: Path) -> str:
    """One for each results folder, so that a restart updates it and no other takes it."""
    place = f"{socket.gethostname()}:{out.resolve()}"
    plain = "".join(each if each.isalnum() else "-" for each in out.resolve().name)
    return f"{plain}-{hashlib.sha256(os.fsencode(place)).hexdigest()[:6]}"
