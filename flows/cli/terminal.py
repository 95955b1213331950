"""Words on the terminal: results on standard output; messages and progress on standard error."""

import codecs
import errno
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from io import TextIOWrapper
from typing import IO

from rich.console import Console, RenderableType
from rich.text import Text

from sme_impact.flows.execution.workers import Progress
from sme_impact.reports.wording import printable
from sme_impact.schemas.errors import SmeImpactError

_SPELT = {"€": "EUR ", "≤": "<=", "≥": ">=", "√": "sqrt", "\N{MINUS SIGN}": "-", "…": "..."}
# What writing gives once the reader has gone, as `head` does.
_READER_LEFT = (errno.EPIPE, errno.EINVAL) if os.name == "nt" else (errno.EPIPE,)


def allow_any_character() -> None:
    """Redirected output has the machine's encoding, such as cp1252. Spell out what that lacks."""
    codecs.register_error("spelt", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="spelt")


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_SPELT.get(each, ascii(each)[1:-1]) for each in lacking), error.end


def tell(message: str, style: str = "") -> None:
    """A message, on standard error."""
    text = Text(printable(message), style=style)
    _deliver(sys.stderr, partial(_Console(stderr=True).print, text, soft_wrap=True))


def warn(message: str) -> None:
    tell(f"Warning: {message}", "yellow")


def say(text: str = "", style: str = "") -> None:
    """Words that belong to the result, on standard output. Only for the `table` format."""
    words = Text(printable(text), style=style)
    _deliver(sys.stdout, partial(_Console().print, words, soft_wrap=True))


def remark(text: str, format: str, style: str = "") -> None:
    """Words beside a result. They must not spoil CSV or JSON."""
    (say if format == "table" else tell)(text, style)


def draw(table: RenderableType, width: int) -> None:
    _deliver(sys.stdout, partial(_Console(width=width).print, table))


def write_data(pieces: Iterable[str]) -> None:
    """CSV or JSON, the same bytes on every machine. It stops when nobody reads any more."""
    if isinstance(sys.stdout, TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="spelt", newline="\n")
    for piece in pieces:
        if not _deliver(sys.stdout, partial(sys.stdout.write, piece)):
            return


def _deliver(stream: IO[str], write: Callable[[], object]) -> bool:
    """False if the reader has left. That is no failure: the command ends with its own status."""
    try:
        write()
        stream.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())  # Or Python tries again as it ends.
        if error.errno not in _READER_LEFT and stream is sys.stdout:
            raise SmeImpactError(
                f"The output cannot be written: {error.strerror}. Send it elsewhere."
            ) from error
        return False
    return True


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would end the program with status 1, though a run may be published."""
        raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))


def show_message(message: str, is_warning: bool) -> None:
    """For `listening` to the library."""
    (warn if is_warning else tell)(message)


def progress_bar() -> Progress:
    """For the step under way. It shows only on a terminal, and leaves no trace."""
    return _Bar() if sys.stderr.isatty() else Progress()


class _Bar(Progress):
    @contextmanager
    def showing(self, step: str) -> Iterator[None]:
        from rich import progress  # Slow to import, and most commands draw no bar.

        columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
        self._bar = progress.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        )
        self._task = self._bar.add_task(f"{step:<17}", total=None)
        with self._bar:
            yield

    def expect(self, parts: int) -> None:
        if parts > 1:
            self._bar.update(self._task, total=parts, completed=0)

    def advance(self) -> None:
        self._bar.advance(self._task)
