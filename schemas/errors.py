"""Errors that a user can act on. Each message names the cause and the cure."""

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


class CheckFailed(SmeImpactError):
    """A stored run is not what it should be. `table` says where."""

    def __init__(self, message: str, table: "pl.DataFrame") -> None:
        super().__init__(message)
        self.table = table
