"""What Prefect is told of a flow: one task a step, and the contributions as an artifact.

The server learns the settings, file names, step times, the contributions and why a run was refused.
It gets no row: tasks take no arguments and return nothing, and errors are screened.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial, update_wrapper
from typing import Any

from prefect import State, get_client, get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.exceptions import ObjectNotFound

from sme_impact.flows.execution.workers import Arguments, Output, Progress, Runner
from sme_impact.flows.messages import warn
from sme_impact.flows.orchestration.connection import Connection
from sme_impact.flows.orchestration.watch import in_background, send_unsent
from sme_impact.flows.warehouse.runs import StoredRun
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
    _last: State[Any] | None = None

    def call(self, work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        def as_task(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            result = LocalResult()
            step = quiet_task(lambda: result.do(lambda: work(*args, **kwargs)), work.__name__)
            step.description = work.__doc__
            self._last = step(return_state=True, wait_for=[self._last] if self._last else None)
            return result.output()

        return as_task

    def begin_again(self) -> None:
        super().begin_again()
        self._last = None


class Caller(PrefectRunner):
    """Calls a flow from the command line. Only the flow, in the background, waits for the server.

    Its steps run in this thread, where Ctrl-C arrives. While the embedded server starts they go
    ahead, and are recorded afterwards. But `publish` waits: a server that cannot start stops a run.
    """

    def __init__(self, server: Connection, progress: Progress) -> None:
        super().__init__(progress)
        self.result, self._server = LocalResult(), server
        self.context: Future[Context] = Future()  # The flow's, once it has started.
        self.done: Future[None] = Future()
        self._fault: str | None = None
        self._unrecorded: list[tuple[Callable[..., Any], LocalResult]] = []

    def output_of(self, flow: Callable[[], object], work: Callable[[Runner], object]) -> Any:
        """The output of the flow's `work`, or its unscreened error."""
        self._recorded, opened = in_background(lambda: self._run(flow)), self._server.opened
        try:
            self._do(lambda: work(self))
            self.done.set_result(None)
        except BaseException as error:
            self.done.set_exception(error)
            if not (self.result.error and isinstance(error, Exception)):
                raise
        finally:
            if not opened or opened.done():  # Ctrl-C does not wait for a server to start.
                self._fault = self._fault or self._server.watch.wait(self._recorded)
        if self._fault and self.result.outputs:  # It is published, whatever became of the server.
            warn(f"Prefect could not record the end of this run ({self._fault}).")
        return self.result.output()

    def call(self, work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        def ahead(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            self._unrecorded.append((work, result := LocalResult()))
            with suppress(SmeImpactError):
                result.do(lambda: work(*args, **kwargs))
            return result.output()

        if not self._server.opened:
            return super().call(work)
        is_due = self.context.done() or work.__name__ == "publish"
        return self._in_flow(work) if is_due and self._catch_up() else ahead

    def _do(self, work: Callable[[], object]) -> None:
        if self._server.opened:
            try:
                self.result.do(work)
            except SmeImpactError:
                self._catch_up()  # A failure is recorded too.
                raise
            self._catch_up()
        elif self._catch_up():
            self.context.result().run(self.result.do, work)
        else:
            why = self._fault or "it was turned down"
            raise SmeImpactError(
                f"The Prefect server could not start the flow ({why}). "
                "Check the server, or add --direct."
            )

    def _in_flow(self, work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        return partial(self.context.result().run, super().call(work))

    def _catch_up(self) -> bool:
        """Wait for the flow, and give it a task for each step so far. False if it cannot start."""
        if self._server.opened:
            self._server.opened.result()
        self._fault = self._fault or self._server.watch.wait(self.context, self._recorded)
        if self._fault or not self.context.done():
            return False
        while self._unrecorded:
            work, result = self._unrecorded.pop(0)
            with suppress(Exception):  # The step's own error, which was raised in its time.
                self._in_flow(update_wrapper(partial(result.output), work))()
        return True

    def _run(self, flow: Callable[[], object]) -> None:
        _CALLER.set(self)
        if self._server.opened:
            self._server.opened.result()
        try:
            flow()
        finally:
            send_unsent()
            if self._server.embedded:  # It ends with this command.
                self._wait_until_stored()

    def _wait_until_stored(self) -> None:
        """A server stores tasks in turn, and only after it has acknowledged them."""
        task_run = self._last and self._last.state_details.task_run_id
        deadline = time.monotonic() + _STORING_SECONDS
        with get_client(sync_client=True) as client:
            while task_run and time.monotonic() < deadline:
                with suppress(ObjectNotFound):
                    if (state := client.read_task_run(task_run).state) and state.is_final():
                        return
                time.sleep(0.05)


def quiet_task(work: Callable[[], None], name: str, **options: Any) -> Any:
    options |= {"cache_policy": NO_CACHE, "persist_result": False, "log_prints": False}
    return task(name=name, **options)(work)


def record(work: Callable[[Runner], object]) -> str | None:
    """Do a flow's work. Gives the identifier of the run that it published, if any."""
    caller = _CALLER.get()
    result = caller.result if caller else LocalResult()
    if caller:
        caller.context.set_result(copy_context())
        caller.done.result()
    else:
        result.do(lambda: work(PrefectRunner()))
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
