"""Who does the work: the `Runner` of a run's steps, and the `Executor` of each step's parts."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import ClassVar, ParamSpec, Protocol, TypeVar

from sme_impact.flows.execution.budget import Budget

Item = TypeVar("Item")
Output = TypeVar("Output")

Arguments = ParamSpec("Arguments")


class Executor(Protocol):
    """Call `work` on every item and return the outputs in order.

    It may run on other machines, and more than once. So `work` must be picklable and safe to
    repeat, and both its item and its outcome must be small: rows travel as files.
    """

    def __call__(self, work: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]: ...


def in_threads(
    work: Callable[[Item], Output],
    items: Sequence[Item],
    *,
    workers: int = 2,
    done: Callable[[], None] = lambda: None,
) -> list[Output]:
    """The plainest `Executor`. Polars, DuckDB and SciPy all release the interpreter's lock."""
    pool = ThreadPoolExecutor(workers)
    try:
        futures = [pool.submit(work, item) for item in items]
        for future in as_completed(futures):
            future.result()
            done()
        return [future.result() for future in futures]
    finally:
        # After an error or Ctrl-C, wait for the parts in flight and start no other.
        pool.shutdown(cancel_futures=True)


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

    def begin_again(self) -> None:
        """The steps that follow are another run's, whatever became of those before."""
        self.seconds = {}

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
