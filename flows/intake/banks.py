"""Read a banks file."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.banks import banks_table
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete


def banks_files(path: Path) -> list[Path]:
    """The file, then any layout beside it."""
    if not path.is_file():
        raise UsageError(f"There is no banks file {path}. Check the path.")
    return [path, *filter(None, [layout_beside(path)])]


def read_banks_file(path: Path, rules: RuleSet, as_of: date | None) -> pl.DataFrame:
    """A row a bank at the run's date, with its `line` and every declared column.

    Other columns are behind CARRIED. Where the file or the run has no date, nothing contradicts it.
    """
    banks = _at_every_date(path, rules)
    days = banks[AS_OF].drop_nulls().unique().sort().to_list()
    if not days or (as_of is None and len(days) == 1):
        return banks
    held = listed([str(day) for day in reversed(days)], most=12)
    if as_of is None:
        raise DataRefused(
            f"{path.name} has rows at {held}, and the run has no date to choose by. "
            "Give `run` its --as-of, or keep one date in the file."
        )
    if as_of not in days:
        raise DataRefused(
            f"{path.name} has rows at {held}, and none at the run's date, {as_of}. "
            f"Add each bank's figures with an as_of of {as_of}, or take a run of the file's date."
        )
    return banks.filter(col(AS_OF) == as_of)


def refuse_late_banks(
    path: Path, rules: RuleSet, as_of: date | None, lacking: Collection[str]
) -> None:
    """Banks `lacking` a row at the run's date count as SA, which their other rows may belie."""
    late = _at_every_date(path, rules).filter(
        col("bank_id").is_in(lacking), col("approach") != "sa"
    )
    rows = late.unique("bank_id", keep="last", maintain_order=True)
    faults = [
        f"line {line}: {bank} uses {approach} at {day}, and has no row at {as_of}. Add one: its"
        " approach is enough."
        for line, bank, approach, day in rows.select("line", "bank_id", "approach", AS_OF).rows()
    ]
    refuse_faults(path, faults)


def _at_every_date(path: Path, rules: RuleSet) -> pl.DataFrame:
    _, *layout = banks_files(path)
    table = banks_table(rules.operational)
    banks = complete(read_table(path, table, next(iter(layout), None)), table.columns)
    if not banks[AS_OF].count():
        refuse_faults(path, repeated_keys(banks, replace(table, key=("bank_id",))))
        return banks
    undated = banks.filter(col(AS_OF).is_null())["line"]
    faults = [f"line {line}: as_of is empty, though others have it. Give it." for line in undated]
    refuse_faults(path, faults or repeated_keys(banks.cast({AS_OF: pl.String}), table))
    return banks
