"""Read a banks file."""

from pathlib import Path

import polars as pl

from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.banks import banks_table
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete


def banks_files(path: Path) -> list[Path]:
    """The file, then any layout beside it."""
    if not path.is_file():
        raise UsageError(f"There is no banks file {path}. Check the path.")
    return [path, *filter(None, [layout_beside(path)])]


def read_banks_file(path: Path, rules: RuleSet) -> pl.DataFrame:
    """A row a bank, with its `line` and every declared column. Others are behind CARRIED."""
    _, *layout = banks_files(path)
    table = banks_table(rules.operational)
    banks = complete(read_table(path, table, next(iter(layout), None)), table.columns)
    refuse_faults(path, repeated_keys(banks, table))
    return banks
