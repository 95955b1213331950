"""Serve the nightly flow as a Prefect deployment. Each night's process writes to our log."""

import asyncio
import hashlib
import logging
import multiprocessing
import os
import socket
from contextlib import redirect_stdout, suppress
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from filelock import FileLock, Timeout
from prefect import flow
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from pydantic import TypeAdapter

from sme_impact.flows.cli.terminal import show_message, tell, warn
from sme_impact.flows.execution.workers import Progress
from sme_impact.flows.files import sha256
from sme_impact.flows.messages import listening
from sme_impact.flows.orchestration.connection import connected, launched
from sme_impact.flows.orchestration.deployment import Deployment
from sme_impact.flows.orchestration.nightly import Night, nightly
from sme_impact.flows.orchestration.recording import (
    LocalResult,
    PrefectRunner,
    announce,
    quiet_task,
)
from sme_impact.flows.orchestration.watch import in_background
from sme_impact.flows.run.request import DEFAULT_RULES
from sme_impact.flows.warehouse.runs.stored import NewerFormat, StoredRun
from sme_impact.reports.wording import counted
from sme_impact.schemas.errors import DataRefused, SmeImpactError, StillWritten, UsageError
from sme_impact.schemas.outputs.manifest import NIGHTLY

RETRY_SECONDS = [10.0, 60.0, 600.0]
# Not parameters of the flow: whoever can reach the server may start a night, but not redirect it.
NIGHT_VARIABLE = "SME_IMPACT_NIGHT"
AS_JSON = TypeAdapter(Night)
PROJECT_VARIABLE = "SME_IMPACT_PROJECT"  # The project file's hash, as it was read, and its path.


@flow(name=f"sme-impact-{NIGHTLY}", persist_result=False, log_prints=False)
def scheduled_night() -> None:
    """Assess the registers in an inbox under SA, IRB-F and IRB-A."""
    in_background(_end_with_schedule)
    logging.raiseExceptions = False  # The schedule tells of an outage, in its own words.
    result = LocalResult()

    def attempt() -> None:
        try:
            result.do(lambda: _logged(AS_JSON.validate_json(os.environ[NIGHT_VARIABLE])))
        except SmeImpactError:
            tell(f"Error: {result.error}", "red")
            raise

    quiet_task(
        attempt,
        NIGHTLY,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=lambda *_: _is_transient(result.error),
    )()
    announce(result.output())


def _end_with_schedule() -> None:
    """A schedule that is killed cannot stop its run, which would go on to publish."""
    if schedule := multiprocessing.parent_process():
        schedule.join()
        os._exit(1)


def _is_transient(error: Exception | None) -> bool:
    """The same data, or the same call, would only be refused again."""
    return isinstance(error, StillWritten) or not isinstance(
        error, DataRefused | UsageError | NewerFormat
    )


def _logged(night: Night) -> StoredRun | None:
    tell(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC: assessing {night['inbox']}.")
    _warn_of_edited_project()
    with listening(show_message):
        run = nightly(PrefectRunner(), **night)
    if run:
        for warning in run.manifest.warnings:
            warn(warning)
        rows = run.manifest.rows
        tell(
            f"Published {run.run_id}: {counted(int(rows.read), 'row')}, {rows.rejected:,} rejected."
        )
    return run


def _warn_of_edited_project() -> None:
    digest, _, name = os.environ.get(PROJECT_VARIABLE, "").partition(" ")
    if name and not (Path(name).is_file() and sha256(Path(name)) == digest):
        warn(f"{name} has changed since the schedule read it. Restart the schedule to use it.")


def serve(night: Night, cron: str, timezone: str, project: Path | None = None) -> None:
    """Until Ctrl-C or SIGTERM."""
    first, out = _next_time(cron, timezone), night["out"]
    os.environ[NIGHT_VARIABLE] = AS_JSON.dump_json(night).decode()
    os.environ[PROJECT_VARIABLE] = f"{sha256(project)} {project}" if project else ""
    out.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / ".schedule.lock").acquire(blocking=False)
    except Timeout:
        raise UsageError(
            f"Another schedule already serves {out}. Stop it, or give another --out."
        ) from None
    name = _deployment_name(out)
    rules = night["settings"].rules or DEFAULT_RULES
    about = f"Assesses {night['inbox']} into {out}, under {rules}."
    with (
        lock,
        launched(services=True) as embedded,
        connected(embedded, Progress()) as server,
        redirect_stdout(None),  # Prefect prints tracebacks there when it gives up on a server.
    ):
        deployment = Deployment(server, scheduled_night, name, Cron(cron, timezone=timezone), about)
        with suppress(KeyboardInterrupt, SystemExit), deployment.served():
            tell(f"Serving {scheduled_night.name}/{name} at '{cron}'. Ctrl-C stops it.")
            tell(f"The first run is due at {first:%Y-%m-%d %H:%M}, {timezone}.")
            if server.embedded:
                secret = server.embedded.home / f"{name}.password"  # Others may read our log.
                secret.write_text(server.embedded.password)
                tell(f"Prefect's interface: {server.url.removesuffix('/api')}")
                tell(f"Its password is in {secret}")
            else:
                tell(f"Prefect's server: {server.url}")
            deployment.keep_serving()
    tell("The schedule is stopped.")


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
