"""What Prefect is told of a flow: one task a step, and the contributions as an artifact.

The server learns the settings, file names, step times, the contributions and why a run was refused.
It gets no row: tasks take no arguments and return nothing, and errors are screened.
"""

from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from prefect import Flow, State, get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE

from sme_impact.flows.execution.workers import Arguments, Output, Progress, Runner
from sme_impact.flows.messages import warn
from sme_impact.flows.orchestration.watch import Watch, in_background, send_unsent
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.wording import counted
from sme_impact.schemas.errors import DataRefused, SmeImpactError, UsageError, resume_interruption


@dataclass
class Screen:
    """Keeps some work's output and error in this process: a library's error may quote a row."""

    progress: Progress = field(default_factory=Progress)
    outputs: list[Any] = field(default_factory=list)
    error: Exception | None = None

    def do(self, work: Callable[[], object]) -> None:
        try:
            self.outputs.append(work())
            return
        except Exception as error:
            resume_interruption(error)
            self.error = error
        raise _screened(self.error)  # Outside the handler, so that it has no cause to be logged.

    def output(self) -> Any:
        if self.outputs:
            return self.outputs[-1]
        raise self.error or SmeImpactError("Prefect did not run the work. See its flow run.")


@dataclass
class _Caller:
    """A thread that waits for a flow, and does its work for it."""

    screen: Screen
    work: Future[Callable[[], None]] = field(default_factory=Future)
    done: Future[None] = field(default_factory=Future)


_CALLER: ContextVar[_Caller | None] = ContextVar("caller", default=None)


class PrefectRunner(Runner):
    under_prefect = True
    _last: State[Any] | None = None

    def call(self, work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        def as_task(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            screen = Screen()
            step = quiet_task(lambda: screen.do(lambda: work(*args, **kwargs)), work.__name__)
            step.description = work.__doc__
            self._last = step(return_state=True, wait_for=[self._last] if self._last else None)
            return screen.output()

        return as_task

    def begin_again(self) -> None:
        super().begin_again()
        self._last = None


def quiet_task(work: Callable[[], None], name: str, **options: Any) -> Any:
    options |= {"cache_policy": NO_CACHE, "persist_result": False, "log_prints": False}
    return task(name=name, **options)(work)


def record(work: Callable[[Runner], object]) -> str | None:
    """Do a flow's work. Gives the identifier of the run that it published, if any."""
    caller = _CALLER.get()
    screen = caller.screen if caller else Screen()
    do = partial(screen.do, lambda: work(PrefectRunner(screen.progress)))
    if caller:
        caller.work.set_result(partial(copy_context().run, do))
        caller.done.result()
    else:
        do()
    return announce(screen.output())


def call_flow(flow: Flow[..., Any], watch: Watch, progress: Progress, **parameters: Any) -> Any:
    """For a caller in this process: the flow's whole output, or its unscreened error.

    The flow, which waits for the server, runs in the background. Its steps, which never do, run in
    this thread, where Ctrl-C arrives.
    """
    caller = _Caller(Screen(progress))

    def run_flow() -> None:
        _CALLER.set(caller)
        try:
            flow(**parameters)
        finally:
            send_unsent()

    recorded, fault = in_background(run_flow), None
    try:
        if (fault := watch.wait(caller.work, recorded)) or not caller.work.done():
            raise SmeImpactError(
                f"The Prefect server could not start the flow ({fault or 'it was turned down'}). "
                "Check the server, or add --direct."
            )
        caller.work.result()()
        caller.done.set_result(None)
    except BaseException as error:
        caller.done.set_exception(error)
        if not caller.screen.error:
            raise
    finally:
        fault = fault or watch.wait(recorded)
    if fault and caller.screen.outputs:  # The run is published, whatever became of the server.
        warn(f"Prefect could not record the end of this run ({fault}).")
    return caller.screen.output()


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


def _screened(error: Exception) -> SmeImpactError:
    for kind in (DataRefused, UsageError, SmeImpactError):
        if isinstance(error, kind):
            return kind(str(error))
    if isinstance(error, OSError) and error.strerror:
        return SmeImpactError(str(error))
    return SmeImpactError(f"{type(error).__name__}. The command's own output says more.")
