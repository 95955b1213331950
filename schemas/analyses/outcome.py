"""The outcome of an analysis of a run, and what it rests on."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import BaseModel

if TYPE_CHECKING:  # An analysis's --help needs this module, and no Polars.
    import polars as pl

# While an analysis works, the column that --by names goes under this name, which no other has.
BY = "by"
PLAIN = "plain"  # In `about`: show its tables as they are, with no `show`.
# Ways to choose other runs, beside a date or a run's identifier.
DATE_BEFORE, DATES_SO_FAR = "the date before", "the dates so far"


class Basis(BaseModel):
    """What a kept analysis rests on. Each of its Parquet files has it, as the metadata `basis`."""

    analysis: str = ""
    version: str  # Of sme-impact.
    options: dict[str, Any] = {}  # Those that are not at their default.
    again: dict[str, Any] = {}  # Those that would give it all again, if they are others.
    runs: dict[str, list[str]] = {}  # By the way in which they were chosen.
    files: dict[str, str] = {}  # Each one's SHA-256.


class Document(NamedTuple):
    """A page, workbook, chart or list that is kept with an analysis's tables."""

    label: str  # Shown before its path.
    name: str  # From the folder of the run's later analyses.
    content: bytes | Path | None  # None removes a file that would mislead.


@dataclass(frozen=True, eq=False)
class Outcome:
    """`table` is the answer, and `tables` are kept with the run, each under its declared name.

    `about` is plain JSON, kept with them: what it takes to read them, and their `notes`.
    """

    table: "pl.DataFrame"
    tables: Mapping[str, "pl.DataFrame"] = field(default_factory=dict)
    about: dict[str, Any] = field(default_factory=dict)
    by: str | None = None  # The column of `results` that BY stands for in `table`.
    anonymous: bool = False  # Under pseudonyms, nothing that a user wrote in `about` may show.
    masked: "Outcome | None" = None  # What the caller gets in its place, under pseudonyms.
    documents: Sequence[Document] = ()
    scratch: ExitStack = field(default_factory=ExitStack)  # Closed once the documents are kept.
    basis: Basis | None = None
    of_run: bool = True  # If its files have nothing to do with the run at hand, it is not kept.

    @property
    def printed(self) -> "pl.DataFrame":
        """The answer, with BY under its own name, or `by_NAME` if another column has that."""
        if self.by is None or BY not in self.table.columns:
            return self.table
        taken = {name.casefold() for name in self.table.columns if name != BY}
        return self.table.rename({BY: f"by_{self.by}" if self.by.casefold() in taken else self.by})
