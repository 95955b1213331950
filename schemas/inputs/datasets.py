"""The kinds of file that a run takes beside its loans and their protections.

From one declaration follow the option of the commands, the key of the project file and the Python
keyword; and the file is read, checked, kept, hashed and accounted for. `--help` lists these, so
this module imports no table.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from sme_impact.schemas.option import Option

if TYPE_CHECKING:
    import polars as pl

    from sme_impact.schemas.rules.rule_set import RuleSet
    from sme_impact.schemas.table import Table


@dataclass(frozen=True)
class Dataset:
    """A table that is read whole. With `as_of` in its key, a run takes the rows of its own date."""

    name: str
    help: str
    # Its `table(rules)` declares the columns. Its `faults(rows)`, if it has one, gives the words
    # and the condition of each way in which a row of sound cells can be wrong.
    module: str
    by_calendar: bool = False  # Whether a date's years are counted in months, and not in days.

    def table(self, rules: "RuleSet") -> "Table":
        table: Table = import_module(self.module).table(rules)
        return table

    def faults(self, rows: "pl.DataFrame") -> "dict[str, pl.Expr]":
        found = getattr(import_module(self.module), "faults", None)
        return dict(found(rows)) if found else {}

    @property
    def option(self) -> Option:
        """For an analysis that reads it. It takes `run.kept(dataset, given)`."""
        return Option(f"{self.help} Default: the file that the run kept.", "FILE")


BANKS = Dataset(
    "banks",
    "One row a bank: its approach and own figures.",
    "sme_impact.schemas.inputs.banks",
)
POSITIONS = Dataset(
    "positions",
    "One row a position, for market risk.",
    "sme_impact.schemas.inputs.treasury.positions",
    by_calendar=True,
)
PRICES = Dataset(
    "prices",
    "A row a date, and each instrument's price in euros.",
    "sme_impact.schemas.inputs.treasury.prices",
)
BALANCE_SHEET = Dataset(
    "balance_sheet",
    "Each bank's funding, and the assets that its register lacks.",
    "sme_impact.schemas.inputs.treasury.balance_sheet",
)

DATASETS = {each.name: each for each in (BANKS, POSITIONS, PRICES, BALANCE_SHEET)}
