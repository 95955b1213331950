"""What the steps found in a register, whether or not it is then published."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import Accounts, Reconciliation


@dataclass(frozen=True, eq=False)
class Findings:
    readings: list[FileReading]
    reconciliations: dict[str, Reconciliation]  # By file.
    rows: Accounts
    drawn: Accounts
    tables: dict[str, pl.DataFrame]  # All but `results` and `rejects`.
    as_of: date | None
    warnings: list[str]
    grounds_to_refuse: list[str]
