"""Read the file of a declared dataset, such as the banks file."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.config.layouts import chain_of, layout_beside
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.datasets import Dataset
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import LINE
from sme_impact.schemas.inputs.register import LONE_BANK
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.validation.words import header_key


def dataset_files(dataset: Dataset, path: Path) -> list[Path]:
    """The file, then any layout beside it."""
    if not path.is_file():
        raise UsageError(f"There is no {dataset.name} file {path}. Check the path.")
    if (layout := layout_beside(path)) and len([*chain_of(layout)]) > 1:
        raise UsageError(
            f"{layout} cannot extend another, since the run keeps it alone. Copy it in."
        )
    return [path, *filter(None, [layout])]


def read_dataset(
    dataset: Dataset,
    path: Path,
    rules: RuleSet,
    as_of: date | None,
    needed: Collection[str] | None = (),
) -> pl.DataFrame:
    """The rows at the run's date, each with its `line` and every declared column.

    Other columns are behind CARRIED. No bank that is `needed` may be lost to another date or
    spelling. None stands for all in the file.
    """
    every_date = at_every_date(dataset, path, rules)
    rows = checked_at(dataset, every_date, path, rules, as_of)
    if needed is None:
        named = every_date["bank_id"].drop_nulls().unique(maintain_order=True)
        needed = set({header_key(bank): bank for bank in reversed(named.to_list())}.values())
    if needed:
        refuse_lost_banks(every_date, path, as_of, needed)
    return rows


def checked_at(
    dataset: Dataset, every_date: pl.DataFrame, path: Path, rules: RuleSet, as_of: date | None
) -> pl.DataFrame:
    """Those at a date, from which any maturities are counted."""
    rows, columns = at_date(every_date, path, as_of), dataset.table(rules).columns
    for name in (n for n in columns if columns[n].kind == "years" and rows[n].dtype == pl.Date):
        if (day := as_of or rows[AS_OF][0]) is None:
            raise DataRefused(
                f"{path.name} gives {name} as dates, and there is no reference date to count from. "
                "Give it a column as_of, or give --as-of."
            )
        if dataset.by_calendar:
            years = (_day_of_360(col(name)) - _day_of_360(pl.lit(day))) / 360
            rows = rows.with_columns(years.round(12).alias(name))
        else:
            days = (rows[name] - day).dt.total_days()
            rows = rows.with_columns(pl.Series(name, days.clip(0).to_numpy() / 365).fill_nan(None))
    refuse_rows(path, rows, dataset.faults(rows))
    return rows


def _day_of_360(day: pl.Expr) -> pl.Expr:
    """30E/360, by which a quarter's end is a whole number of quarters from any other."""
    in_month = pl.when(day == day.dt.month_end()).then(30).otherwise(day.dt.day())
    return 360 * day.dt.year() + 30 * day.dt.month().cast(pl.Int32) + in_month


def refuse_lost_banks(
    every_date: pl.DataFrame, path: Path, as_of: date | None, banks: Collection[str]
) -> None:
    """Rows of one of `banks` that would count for none, or for another."""
    faults = _other_dates(every_date, as_of, banks) if as_of else []
    spellings = {header_key(bank): bank for bank in sorted(banks)}
    firsts = every_date.drop_nulls("bank_id").unique("bank_id", keep="first", maintain_order=True)
    for line, bank in firsts[LINE, "bank_id"].rows():
        if bank not in banks and (meant := spellings.get(header_key(bank))):
            faults.append(f"line {line}: {bank} is {meant} elsewhere. Write it the same way.")
    refuse_faults(path, faults)


def _other_dates(every_date: pl.DataFrame, as_of: date, banks: Collection[str]) -> list[str]:
    """A bank that has no rows at the date may only begin with a later month."""
    day = col(AS_OF)
    astray = every_date.filter(
        col("bank_id").is_in([*banks]),
        ~day.eq(as_of).any().over("bank_id"),
        day < as_of + timedelta(weeks=4),
    )
    nearest = astray.sort(AS_OF, LINE).unique("bank_id", keep="last", maintain_order=True)
    return [
        f"line {line}: {bank} has rows at {other}, and none at {as_of}. Correct their as_of, or "
        "add its rows of that date, if only one of 0."
        for line, bank, other in nearest[LINE, "bank_id", AS_OF].rows()
    ]


def refuse_rows(path: Path, rows: pl.DataFrame, faults: Mapping[str, pl.Expr]) -> None:
    """`faults` has the words of each, and the rows that have it."""
    found = rows.select(
        col(LINE).filter(rule).implode().alias(words) for words, rule in faults.items()
    )
    lines = [(line, each.name) for each in found for line in each[0]]
    refuse_faults(path, [f"line {line}: {words}" for line, words in sorted(lines)])


def with_bank(rows: pl.DataFrame, path: Path, banks: Collection[str]) -> pl.DataFrame:
    """A file that names no bank is that of a run's only one."""
    if rows["bank_id"].count():
        return rows
    if len(banks) > 1:
        doubt = "there is no column bank_id, and the run has several banks."
        raise unresolved(
            path.name, doubt, setting("constants", "bank_id", *sorted(banks)[:5], is_open=True)
        )
    return rows.with_columns(bank_id=pl.lit(min(banks, default=LONE_BANK)))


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
    # A file may leave out its own identifiers, and one whose key has LINE has none.
    if (own := [name for name in table.key if name != AS_OF]) and own[-1] != LINE:
        named = rows.drop_nulls(own[-1]).cast(dict.fromkeys(table.key, pl.String))
        refuse_faults(path, repeated_keys(named, table))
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


def of_banks(rows: pl.DataFrame, path: Path, banks: Collection[str]) -> pl.DataFrame:
    """`with_bank`, for a file that must have one of a run's `banks`."""
    rows = with_bank(rows, path, banks)
    if (in_file := set(rows["bank_id"])).isdisjoint(banks):
        raise DataRefused(
            f"{path.name} has none of the run's banks. It has {listed(sorted(in_file))}; the run "
            f"has {listed(sorted(banks))}. Write each bank_id as the register does."
        )
    return rows
