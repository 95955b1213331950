"""What the library has to say while it works. It prints nothing itself.

The command line shows these on standard error, and the Python interface turns the warnings into
Python's own. Anywhere else, as in a Prefect worker, they are records of the logger `sme_impact`.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sme_impact.reports.wording import legible

_LOGGER = logging.getLogger("sme_impact")


def tell(message: str) -> None:
    _LOGGER.info(legible(message))


def warn(message: str) -> None:
    _LOGGER.warning(legible(message))


@contextmanager
def withheld(*, counted: bool = True) -> Iterator[None]:
    """Under pseudonyms: what this thread says may name a bank, so its warnings are only counted."""
    thread, warnings = threading.get_ident(), set()

    def passes(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING:
            warnings.add(record.msg)
        return record.thread != thread

    _LOGGER.addFilter(passes)
    try:
        yield
    finally:
        _LOGGER.removeFilter(passes)
    if warnings and counted:
        warn(f"Warnings withheld: {len(warnings)}. To read them, leave out --pseudonyms.")


@contextmanager
def listening(hear: Callable[[str, bool], None]) -> Iterator[None]:
    """Call `hear(message, is_warning)` for what this thread says. A warning is heard once."""
    thread, warned = threading.get_ident(), set()

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and record.msg not in warned:
                if is_warning := record.levelno >= logging.WARNING:
                    warned.add(record.msg)
                hear(record.msg, is_warning)

    handler = Handler()
    _LOGGER.setLevel(logging.INFO)
    _LOGGER.addHandler(handler)
    try:
        yield
    finally:
        _LOGGER.removeHandler(handler)
