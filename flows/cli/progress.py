"""A progress bar for the step under way. It shows only on a terminal, and leaves no trace."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sme_impact.flows.execution.workers import Progress

if TYPE_CHECKING:
    import rich.progress


class ProgressBar(Progress):
    _bar: "rich.progress.Progress | None" = None

    @contextmanager
    def showing(self, step: str) -> Iterator[None]:
        if not sys.stderr.isatty():
            yield
            return
        from rich import console, progress

        bar = progress.Progress(
            progress.TextColumn("{task.description:<9}"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task(step, total=None)
        try:
            with bar as self._bar:
                yield
        finally:
            self._bar = None

    def expect(self, parts: int) -> None:
        if self._bar and parts > 1:
            self._bar.update(self._bar.task_ids[0], total=parts, completed=0)

    def advance(self) -> None:
        if self._bar:
            self._bar.advance(self._bar.task_ids[0])
