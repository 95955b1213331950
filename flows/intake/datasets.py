"""Read the file of a declared dataset, such as the banks file."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.config.layouts import chain_of, layout_beside
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.datasets import Dataset
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete


def dataset_files(dataset: Dataset, path: Path) -> list[Path]:
    """The file, then any layout beside it."""
    if not path.is_file():
        raise UsageError(f"There is no {dataset.name} file {path}. Check the path.")
    if (layout := layout_beside(path)) and len([*chain_of(layout)]) > 1:
        raise UsageError(
            f"{layout} cannot extend another, since the run keeps it alone. Copy it in."
        )
    return [path, *filter(None, [layout])]


def read_dataset(dataset: Dataset, path: Path, rules: RuleSet, as_of: date | None) -> pl.DataFrame:
    """The rows at the run's date, each with its `line` and every declared column.

    Other columns are behind CARRIED.
    """
    return at_date(at_every_date(dataset, path, rules), path, as_of)


def at_every_date(dataset: Dataset, path: Path, rules: RuleSet) -> pl.DataFrame:
    _, *layout = dataset_files(dataset, path)
    table = dataset.table(rules)
    rows = complete(read_table(path, table, next(iter(layout), None)), table.columns)
    if AS_OF in table.key and rows[AS_OF].count():
        undated = rows.filter(col(AS_OF).is_null())["line"]
        fault = "as_of is empty, though others have it. Give it."
        refuse_faults(path, [f"line {line}: {fault}" for line in undated])
    else:
        table = replace(table, key=tuple(name for name in table.key if name != AS_OF))
    if table.key:
        refuse_faults(path, repeated_keys(rows.cast(dict.fromkeys(table.key, pl.String)), table))
    return rows


def at_date(rows: pl.DataFrame, path: Path, as_of: date | None) -> pl.DataFrame:
    """Where the file or the run has no date, nothing contradicts the other's."""
    days = rows[AS_OF].drop_nulls().unique().sort().to_list() if AS_OF in rows.columns else []
    if not days or (as_of is None and len(days) == 1):
        return rows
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
    return rows.filter(col(AS_OF) == as_of)
