"""How a step's work is spread over the parts of a register."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")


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
