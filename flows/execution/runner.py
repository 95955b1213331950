"""Runs the pipeline's steps: times them, reports their progress, and shares out their work."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import ClassVar, ParamSpec

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Executor, Item, Output, in_threads

Arguments = ParamSpec("Arguments")


class Progress:
    """Hears how far the work is. This one shows nothing; the command line's draws a bar."""

    def showing(self, step: str) -> AbstractContextManager[None]:
        return nullcontext()

    def expect(self, parts: int) -> None:
        """The step under way has this many parts to do."""

    def advance(self) -> None:
        """One of them is done."""


class Runner:
    """Calls each step directly. Under Prefect, a subclass makes each a task."""

    under_prefect: ClassVar[bool] = False

    def __init__(self, progress: Progress | None = None) -> None:
        self.seconds: dict[str, float] = {}
        self.progress = progress or Progress()

    def step(
        self, work: Callable[Arguments, Output], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Output:
        start = time.perf_counter()
        with self.progress.showing(work.__name__):
            output = self.call(work)(*args, **kwargs)
        self.seconds[work.__name__] = round(time.perf_counter() - start, 3)
        return output

    def call(self, work: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
        return work

    @contextmanager
    def workers(self, budget: Budget, dask: str | None, shared: Path | None) -> Iterator[Executor]:
        """Threads, or the Dask cluster at `dask`, which must see the folder `shared`."""
        done = self.progress.advance
        if dask is None or shared is None:
            yield self._shown(partial(in_threads, workers=budget.workers, done=done))
            return
        from sme_impact.flows.execution.cluster import dask_client, on_dask

        with dask_client(dask, budget, shared, self.under_prefect) as client:
            yield self._shown(partial(on_dask, client, done=done))

    def _shown(self, executor: Executor) -> Executor:
        def with_progress(work: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
            self.progress.expect(len(items))
            return executor(work, items)

        return with_progress
