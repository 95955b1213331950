"""The flow that `schedule` serves. Each night is a process of its own, which writes to our log."""

import os
from datetime import UTC, datetime

from sme_impact.flows.orchestration.nightly import KIND, Night, nightly  # Ahead of Prefect.

# isort: split
from prefect import flow
from pydantic import TypeAdapter

from sme_impact.flows.cli.terminal import tell, warn
from sme_impact.flows.messages import listening
from sme_impact.flows.orchestration.recording import PrefectRunner, Screen, announce, quiet_task
from sme_impact.flows.orchestration.schedule import serve
from sme_impact.flows.run.manifest import StillWritten
from sme_impact.flows.warehouse.runs import NewerFormat, StoredRun
from sme_impact.reports.wording import counted
from sme_impact.schemas.errors import DataRefused, SmeImpactError, UsageError

RETRY_SECONDS = [10.0, 60.0, 600.0]
# Not parameters of the flow: whoever can reach the server may start a night, but not redirect it.
NIGHT_VARIABLE = "SME_IMPACT_NIGHT"
AS_JSON = TypeAdapter(Night)


def serve_nights(night: Night, cron: str, timezone: str) -> None:
    os.environ[NIGHT_VARIABLE] = AS_JSON.dump_json(night).decode()
    description = f"Assesses {night['inbox']} into {night['out']}, under {night['settings'].rules}."
    serve(scheduled_night, night["out"], description, cron, timezone)


@flow(name=f"sme-impact-{KIND}", persist_result=False, log_prints=False)
def scheduled_night() -> None:
    """Assess the registers in an inbox under SA, IRB-F and IRB-A."""
    screen = Screen()

    def attempt() -> None:
        try:
            screen.do(lambda: _logged(AS_JSON.validate_json(os.environ[NIGHT_VARIABLE])))
        except SmeImpactError:
            tell(f"Error: {screen.error}", "red")
            raise

    quiet_task(
        attempt,
        KIND,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=lambda *_: _is_transient(screen.error),
    )()
    announce(screen.output())


def _is_transient(error: Exception | None) -> bool:
    """The same data, or the same call, would only be refused again."""
    return isinstance(error, StillWritten) or not isinstance(
        error, DataRefused | UsageError | NewerFormat
    )


def _logged(night: Night) -> StoredRun | None:
    tell(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC: assessing {night['inbox']}.")
    with listening(lambda message, is_warning: (warn if is_warning else tell)(message)):
        run = nightly(PrefectRunner(), **night)
    if run:
        for warning in run.manifest.warnings:
            warn(warning)
        rows = run.manifest.rows
        tell(
            f"Published {run.run_id}: {counted(int(rows.read), 'row')}, {rows.rejected:,} rejected."
        )
    return run
