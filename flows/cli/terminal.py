"""Words on the terminal: results on standard output; messages and progress on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from rich import progress
from rich.console import Console
from rich.text import Text

from sme_impact.flows.execution.workers import Progress
from sme_impact.reports.wording import printable


def tell(message: str, style: str = "") -> None:
    """A message, on standard error."""
    Console(stderr=True).print(Text(printable(message), style=style), soft_wrap=True)


def warn(message: str) -> None:
    tell(f"Warning: {message}", "yellow")


def say(text: str = "", style: str = "") -> None:
    """Words that belong to the result, on standard output. Only for the `table` format."""
    Console().print(Text(printable(text), style=style), soft_wrap=True)


def show_message(message: str, is_warning: bool) -> None:
    """For `listening` to the library."""
    (warn if is_warning else tell)(message)


class ProgressBar(Progress):
    """For the step under way. It shows only on a terminal, and leaves no trace."""

    @contextmanager
    def showing(self, step: str) -> Iterator[None]:
        columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
        console, hidden = Console(stderr=True), not sys.stderr.isatty()
        self._bar = progress.Progress(
            *columns, console=console, transient=True, redirect_stdout=False
        )
        self._task = self._bar.add_task(f"{step:<17}", total=None)
        with nullcontext() if hidden else self._bar:
            yield

    def expect(self, parts: int) -> None:
        if parts > 1:
            self._bar.update(self._task, total=parts, completed=0)

    def advance(self) -> None:
        self._bar.advance(self._task)
