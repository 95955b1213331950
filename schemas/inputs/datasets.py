"""The kinds of file that a run takes beside its loans and their protections.

From one declaration follow the option of the commands, the key of the project file and the Python
keyword; and the file is read, checked, kept, hashed and accounted for. `--help` lists these, so
this module imports no table.
"""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from sme_impact.schemas.option import Option

if TYPE_CHECKING:
    from sme_impact.schemas.rules.rule_set import RuleSet
    from sme_impact.schemas.table import Table


@dataclass(frozen=True)
class Dataset:
    """A table that is read whole. With `as_of` in its key, a run takes the rows of its own date."""

    name: str
    help: str
    columns_from: str  # MODULE:FUNCTION, which gives its `Table` under a rule set.

    def table(self, rules: "RuleSet") -> "Table":
        table: Table = resolve_name(self.columns_from)(rules)
        return table

    @property
    def option(self) -> Option:
        """For an analysis that reads it. Given none, it takes `run.kept(dataset)`."""
        return Option(f"{self.help} Default: the file that the run kept.", "FILE")


BANKS = Dataset(
    "banks",
    "One row a bank: its approach and own figures.",
    "sme_impact.schemas.inputs.banks:banks_table",
)

DATASETS = {each.name: each for each in (BANKS,)}
