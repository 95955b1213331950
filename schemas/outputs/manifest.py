"""A run's `manifest.json`: what went in, what came out, and how to get it again.

Every later release must load what this one stores. So give a new field a default, and raise
`FORMAT_VERSION` only for a change that this release would misread.
"""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import polars as pl
from pydantic import BaseModel

from sme_impact.schemas.inputs.reading import FileReading, SetAside

FORMAT_VERSION = 2
NIGHTLY = "nightly"  # A kind of run.


class Accounts(BaseModel):
    """read = accepted + rejected + set aside."""

    read: int | float
    accepted: int | float
    rejected: int | float
    set_aside: int | float


NO_ROWS = Accounts(read=0, accepted=0, rejected=0, set_aside=0)


class Reconciliation(BaseModel):
    rows: Accounts
    drawn: Accounts


class InputFile(BaseModel):
    original: str
    kept: str  # The copy, from the run's folder.
    sha256: str


class Input(BaseModel):
    """A register, or a file of protections, whose `drawn` is their value.

    AnaCredit's linked files are one register. Its protections follow it, with no file of their own.
    """

    name: str
    files: list[InputFile]
    layout_file: InputFile | None
    source: dict[str, Any]  # The resolved layout and rating scale.
    reading: FileReading
    reconciliation: Reconciliation


class KeptDataset(BaseModel):
    files: list[InputFile]  # The file, then any layout of it.
    rows: Accounts = NO_ROWS  # Those of other dates are set aside.


class Shard(BaseModel):
    """The sources of one bank, or of banks that share a file. No other can change its rows."""

    number: int  # Its first source's, as in `inputs/NUMBER/`.
    key: str  # The hash of all that decides its rows. Empty if it may not be reused.
    weighed_in: str  # An earlier run, if it was reused.
    sources: list[str]
    banks: list[str]
    size: int  # The plain loans that would take as much memory.
    parts: list[str]  # Its files' names in `results/`, and in any other partitioned table.

    @property
    def sums(self) -> str:
        """The file of its exact sums."""
        return f"sums/{self.number:05}.arrow"


class Variant(BaseModel):
    """Files of one table that have the same columns, where the run's other files do not."""

    files: list[str]
    columns: dict[str, str]  # Only those that may differ, with their DuckDB types.


class Standing(BaseModel):
    """A run's place among those before it. It is decided once, so that pruning cannot change it."""

    whole_folder: bool = False  # Whether it read an inbox or an archive, not chosen files.
    of_record: list[str] = []  # The runs that it makes of record: as a rule itself, or none.
    why_not: str = ""  # Why it is not of record.
    another_book: bool = False  # Whether it shares no loan or borrower with the date before.
    supersedes: list[str] = []
    missing_banks: list[str] = []
    dropped_banks: list[str] = []


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    run_id: str
    kind: str
    started_at: datetime
    as_of: date | None
    as_of_given: date | None = None  # By the caller, as opposed to found in the register.
    rules_date: date | None = None  # The date for transitions, where it is not `as_of`.
    actual: bool = False  # Whether the run was given approaches.
    version: str
    libraries: dict[str, str]
    overrides: dict[str, Any]
    max_rejected: float
    fingerprint: str  # Of all that decides the figures: inputs, layouts, rules and version.
    rows: Accounts
    drawn: Accounts
    protections: Accounts = NO_ROWS  # Those of files. `rows` and `drawn` are the registers'.
    bank_ids: list[str] = []  # Those in `summary`, to spare reading it.
    standing: Standing | None = None
    warnings: list[str]
    seconds: dict[str, float]
    columns: dict[str, dict[str, str]]  # Each table's columns, with their DuckDB types.
    variants: dict[str, list[Variant]] = {}  # For the tables whose files do not all have those.
    outputs: dict[str, str] = {}  # SHA-256 of every other file in the run's folder.
    datasets: dict[str, KeptDataset] = {}
    rules: dict[str, Any]
    # Last, as they grow with the number of banks and a listing skips them.
    inputs: list[Input]
    shards: list[Shard]

    def inputs_of(self, shard: Shard) -> list[Input]:
        sources = set(shard.sources)
        return [each for each in self.inputs if each.source["name"] in sources]

    @property
    def reused(self) -> list[Shard]:
        return [shard for shard in self.shards if shard.weighed_in != self.run_id]

    @property
    def transitions_at(self) -> date | None:
        return self.rules_date or self.as_of

    @property
    def registers(self) -> list[str]:
        return [each.name for each in self.inputs if each.reading.holds == "register"]

    @property
    def set_aside_by_layouts(self) -> list[SetAside]:
        """The registers' exposures that no figure includes, though they were not rejected."""
        readings = (each.reading for each in self.inputs if each.reading.holds == "register")
        return [row for reading in readings for row in reading.set_aside if row.by_layout]

    @property
    def rejected(self) -> int:
        """The rows in `rejects`."""
        return int(self.rows.rejected + self.protections.rejected)


class Format(BaseModel):
    """The one field that every format will have."""

    format_version: int


class _Named(BaseModel, extra="allow"):
    name: str


class Listing(Format):
    """The part of a manifest that the catalog needs of every run."""

    kind: str
    started_at: datetime
    as_of: date | None
    rules_date: date | None = None
    overrides: dict[str, Any]
    standing: Standing | None = None
    rows: Accounts
    bank_ids: list[str] = []
    columns: dict[str, dict[str, str]]
    variants: dict[str, list[Variant]] = {}
    outputs: dict[str, str]
    rules: _Named


@dataclass(frozen=True, eq=False)
class Findings:
    """What the steps found in a register, whether or not it is then published."""

    readings: list[FileReading]
    reconciliations: dict[str, Reconciliation]  # By file.
    rows: Accounts
    drawn: Accounts
    protections: Accounts
    tables: dict[str, pl.DataFrame]  # The summary tables.
    as_of: date | None
    actual: bool  # Whether any bank was given an approach.
    warnings: list[str]
    grounds_to_refuse: list[str]
