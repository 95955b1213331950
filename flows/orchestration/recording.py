"""What Prefect is told of a flow: one task a step, and the contributions as an artifact.

The server learns the settings, file names, step times, the contributions and why a run was refused.
It gets no row: tasks take no arguments and return nothing, and errors are screened.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial, wraps
from queue import SimpleQueue
from typing import Any

from prefect import State, get_client, get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker

from sme_impact.flows.execution.workers import Arguments, Output, Progress, Runner
from sme_impact.flows.messages import warn
from sme_impact.flows.orchestration.connection import Connection
from sme_impact.flows.orchestration.watch import fulfil, in_background
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import counted
from sme_impact.schemas.errors import DataRefused, SmeImpactError, UsageError, resume_interruption

_STORING_SECONDS = 10
_CALLER: ContextVar["Caller | None"] = ContextVar("caller", default=None)


@dataclass
class LocalResult:
    """Keeps some work's output and error in this process: a library's error may quote a row."""

    outputs: list[Any] = field(default_factory=list)
    error: Exception | None = None

    def do(self, work: Callable[[], object]) -> None:
        try:
            self.outputs.append(work())
            return
        except Exception as error:
            resume_interruption(error)
            self.error = error
        # Outside the handler, so that it has no cause to be logged.
        raise _without_rows(self.error)

    def output(self) -> Any:
        if self.outputs:
            return self.outputs[-1]
        raise self.error or SmeImpactError("Prefect did not run the work. See its flow run.")


class PrefectRunner(Runner):
    under_prefect = True
    last: State[Any] | None = None

    def call(self, work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        def as_task(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            result = LocalResult()
            step = quiet_task(lambda: result.do(lambda: work(*args, **kwargs)), work.__name__)
            # Prefect would not start a step that waited for a failed one.
            before = [self.last] if self.last and self.last.is_completed() else None
            self.last = step(return_state=True, wait_for=before)
            return result.output()

        return as_task


class Caller(Runner):
    """Calls a flow from the command line. Only the flow, in the background, waits for the server.

    The steps run in this thread, where Ctrl-C arrives, and the flow follows them with a task each.
    Only `publish` waits for an embedded server to start: one that cannot start stops a run.
    """

    under_prefect = True

    def __init__(self, server: Connection, progress: Progress) -> None:
        super().__init__(progress)
        self._server, self._follower = server, PrefectRunner()
        self._tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._context: Future[Context] = Future()  # The flow's, once it has started.
        self._outcome: Future[Any] = Future()
        self._fault: str | None = None

    def output_of(self, flow: Callable[[], object], work: Callable[[Runner], Output]) -> Output:
        """The output of the flow's `work`, or its unscreened error."""
        recorded, starting = in_background(partial(self._run, flow)), self._server.starting
        fulfil(self._outcome, partial(self._do, work, recorded))
        self._tasks.put(None)
        if starting and isinstance(self._outcome.exception(), Exception):
            wait([starting])  # A failure is recorded too, but Ctrl-C does not wait.
        if not starting or starting.done():
            self._fault = self._fault or self._server.watch.wait(recorded)
        output: Output = self._outcome.result()
        if self._fault:  # It is published, whatever became of the server.
            warn(f"Prefect could not record the end of this run ({self._fault}).")
        return output

    def call(self, work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        def followed(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
            if work.__name__ == "publish":
                self._server.wait()
            outcome, end = Future[Output](), Future[datetime]()
            self._tasks.put(wraps(work)(partial(_mirror, outcome, datetime.now(UTC), end)))
            fulfil(outcome, partial(work, *args, **kwargs))
            end.set_result(datetime.now(UTC))
            return outcome.result()

        return followed

    def follow(self) -> object:
        """The flow's side: a task for each step, and then the outcome of them all."""
        self._context.set_result(copy_context())
        for mirror in iter(self._tasks.get, None):
            with suppress(Exception):  # The step's own error, which its caller has had.
                self._follower.call(mirror)()
        return self._outcome.result()

    def _do(self, work: Callable[[Runner], object], recorded: Future[None]) -> object:
        if self._server.starting:
            output = work(self)
            self._server.wait()
            return output
        self._fault = self._server.watch.wait(self._context, recorded)
        if self._fault or not self._context.done():
            raise SmeImpactError(
                "The Prefect server could not start the flow "
                f"({self._fault or 'it was turned down'}). Check the server, or add --direct."
            )
        return self._context.result().run(work, self)

    def _run(self, flow: Callable[[], object]) -> None:
        _CALLER.set(self)
        self._server.wait()
        try:
            flow()
        finally:
            # Logs and task states are sent in the background: send them while the server is there.
            EventsWorker.drain_all()
            APILogWorker.drain_all()
            if self._server.embedded and self._follower.last:  # It ends with this command.
                _wait_until_stored(self._follower.last)


def _mirror(outcome: Future[Any], start: datetime, end: Future[datetime]) -> None:
    """A task that ends as its step does, and has the step's times, however late it began."""
    ended, context = end.result(), TaskRunContext.get()
    assert context
    task_run: Any = context.task_run  # Its times are typed as Pendulum's, but any will do.
    so_far = datetime.now(UTC) - task_run.start_time  # Prefect will add this to the total.
    task_run.start_time, task_run.end_time = start, ended
    task_run.total_run_time = ended - start - so_far
    outcome.result()


def _wait_until_stored(last: State[Any]) -> None:
    """A server stores tasks in turn, and only after it has acknowledged them."""
    deadline = time.monotonic() + _STORING_SECONDS
    with get_client(sync_client=True) as client:
        while (task_run := last.state_details.task_run_id) and time.monotonic() < deadline:
            with suppress(ObjectNotFound):
                if (state := client.read_task_run(task_run).state) and state.is_final():
                    return
            time.sleep(0.05)


def quiet_task(work: Callable[[], None], name: str, **options: Any) -> Any:
    options |= {"cache_policy": NO_CACHE, "persist_result": False, "log_prints": False}
    return task(name=name, **options)(work)


def record(work: Callable[[Runner], object]) -> str | None:
    """Do a flow's work. Gives the identifier of the run that it published, if any."""
    caller, result = _CALLER.get(), LocalResult()
    result.do(caller.follow if caller else lambda: work(PrefectRunner()))
    return announce(result.output())


def announce(run: object) -> str | None:
    """Show the outcome in the flow run under way."""
    logger = get_run_logger()
    if not isinstance(run, StoredRun):
        logger.info("No new run was published.")
        return None
    logger.info("Published run %s in %s", run.run_id, run.out)
    if warnings := run.manifest.warnings:  # They may quote a register.
        logger.warning("%s: see its report or manifest.", counted(len(warnings), "warning"))
    create_table_artifact(
        run.table("contributions").to_dicts(),
        key="sme-contributions",
        description=f"Contributions to the fall from Basel I, in run {run.run_id}.",
    )
    return run.run_id


def _without_rows(error: Exception) -> SmeImpactError:
    for kind in (DataRefused, UsageError, SmeImpactError):
        if isinstance(error, kind):
            return kind(str(error))
    if isinstance(error, OSError) and error.strerror:
        return SmeImpactError(str(error))
    return SmeImpactError(f"{type(error).__name__}. The command's own output says more.")
