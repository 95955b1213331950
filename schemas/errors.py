"""Errors that a user can act on. Each message names the cause and the cure."""

import re
import signal
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


class SmeImpactError(Exception):
    """Something went wrong that is neither the call's fault nor the data's."""

    exit_status = 1


class UsageError(SmeImpactError):
    """A wrong call: an unknown name, a missing file, a bad option, layout or rule file."""

    exit_status = 2


class DataRefused(SmeImpactError):
    """The data cannot be trusted as it stands, so nothing is published."""

    exit_status = 3


class StillWritten(DataRefused):
    """The one refusal that waiting cures."""


class CheckFailed(SmeImpactError):
    """A stored run is not what it should be. `table` says where."""

    def __init__(self, message: str, table: "pl.DataFrame") -> None:
        super().__init__(message)
        self.table = table


def is_disk_full(error: Exception) -> bool:
    """Python, Polars and DuckDB each have their own exception for it, with the system's words."""
    words = "No space left on device|Dis[kc] quota exceeded|not enough space on the disk"
    return re.search(words, str(error)) is not None


def resume_interruption(error: BaseException | None) -> None:
    """Ctrl-C and SIGTERM must end a command, even where a library has made an error of them.

    Call it before handling an error of unknown kind. It returns if no signal lies behind.
    """
    while error:
        if not isinstance(error, Exception | GeneratorExit):
            raise error
        if isinstance(error, RuntimeError) and str(error) == "Query interrupted":
            raise SystemExit(128 + signal.SIGINT)  # DuckDB does not say which signal it was.
        error = error.__context__
