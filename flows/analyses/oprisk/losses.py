"""The loss distribution of a loss history, with each assumption on its threshold and period."""

import math
from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from pathlib import Path

import polars as pl

from sme_impact.flows.config.layouts import layout_beside, layout_file, layout_of
from sme_impact.flows.intake.read import read_table, unused_columns
from sme_impact.flows.messages import tell, warn
from sme_impact.reports.wording import Note, capitalised, count
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.losses import CELL, LOSSES_FILE
from sme_impact.schemas.table import complete
from sme_impact.transforms.intake.doubts import Unresolved, setting, unresolved
from sme_impact.transforms.intake.headers import quoted
from sme_impact.transforms.oprisk.estimate import LARGEST, SMALLEST, require
from sme_impact.transforms.oprisk.fitting import REVENUE_EXPONENT, scale_loss
from sme_impact.transforms.oprisk.loss_model import Part, cell_parts
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_date

_OWN = ~pl.col("external")


def fit_losses(
    path: Path,
    layout: Path | None,
    headers: Mapping[str, str],
    threshold: float | None,
    years: float | None,
    severity: str | None,
    revenue: float | None,
    seed: int,
) -> tuple[list[Part], list[Note]]:
    if threshold is not None:
        require("threshold", threshold, "it is the size of a loss", or_equal=True)
    if years is not None:
        require("years", years, "it is how long losses were collected for", above=0.01, below=500)
    if revenue is not None:
        require("revenue", revenue, "it is your bank's annual revenue")
    if not path.is_file():
        raise UsageError(f"There is no file {path}. Check the path.")
    layout = layout_beside(path) or (layout_file(layout) if layout else None)
    losses = _scaled(_read(path, layout, headers), revenue)
    own = losses.filter(_OWN, pl.col("amount") > 0)
    if own.is_empty():
        raise DataRefused(
            f"{path.name} has no loss of your own above 0, so it gives no frequency. "
            "Leave external_revenue empty on your own losses."
        )
    days, notes = _days(own, path.name, layout), []
    if losses["external"].any():
        notes.append(f"External losses were scaled by (revenue / theirs)^{REVENUE_EXPONENT}")
    if years is None:
        first, last = _calendar_years(days, len(own))
        years = last.year - first.year + 1.0
        notes.append(
            f"Years: {years:g}, from {first} to {last}, by the dates. State it with --years"
        )
    elif days and (days[-1] - days[0]).days > 366 * years + 31:
        raise UsageError(
            f"The losses run from {days[0]} to {days[-1]}, which is longer than --years {years:g}. "
            "Give the whole period, or remove the losses outside it."
        )
    if threshold is None:
        threshold = float(own["amount"].to_numpy().min())
        notes.append(
            f"Threshold: {threshold:,.12g}, the smallest own loss. State it with --threshold"
        )
    kept = losses.filter(pl.col("amount") >= threshold, pl.col("amount") > 0)
    if kept.filter(_OWN).is_empty():
        raise UsageError(f"No loss of your own reaches --threshold {threshold:g}. Check its unit.")
    _require_one_threshold(kept, path.name)
    if left_out := len(losses) - len(kept):
        notes.append(f"Left out, as 0 or below the threshold: {left_out:,} of {len(losses):,}")

    return cell_parts(kept, years, threshold, severity, seed), [*map(Note, notes)]


def model_notes(model: pl.DataFrame) -> list[Note]:
    """The reasons to doubt its rows."""
    names: dict[str, list[str]] = {}
    for note, scope, *cell in model.drop_nulls("note")["note", "scope", "scenario", *CELL].rows():
        label = " / ".join(filter(None, cell)) or scope
        names.setdefault(capitalised(note), []).append(label)
    return [Note(text, rows if len(model) > 1 else [], "cell") for text, rows in names.items()]


def _require_one_threshold(losses: pl.DataFrame, file: str) -> None:
    """A source that records only large losses would overstate the tail."""
    own, external = (losses.filter(rows)["amount"].to_numpy() for rows in (_OWN, ~_OWN))
    if not len(external):
        return
    least = float(external.min())
    below = int((own < least).sum())
    # The chance that so many of the smallest losses are all our own, if all are of one kind.
    if math.prod((len(own) - n) / (len(losses) - n) for n in range(below)) < 0.001:
        raise DataRefused(
            f"In {file}, {count(below)} of your {count(len(own))} losses are below the smallest "
            "external one, so its source has a higher threshold, and would overstate the tail. "
            f"Give --threshold {least:.6g}, or remove the external losses."
        )


def _read(path: Path, layout: Path | None, headers: Mapping[str, str]) -> pl.DataFrame:
    if headers and layout:
        raise UsageError(
            f"{layout} is this file's layout. Name the columns there, under [columns], "
            "and leave out --amount and --date."
        )
    try:
        table = complete(read_table(path, LOSSES_FILE, layout, headers), LOSSES_FILE.columns)
    except Unresolved as refusal:
        if not any(doubt.column for doubt in refusal.doubts):
            raise
        shortcut = "With no layout, --amount HEADER and --date HEADER name these two columns."
        raise DataRefused(f"{refusal}\n{shortcut}") from refusal
    if unused := unused_columns(table):
        tell(f"Columns not used: {quoted(unused)}.")
    for name, sound, cure in (
        ("amount", pl.col("amount") == 0, "Give losses as positive amounts, net of recoveries."),
        ("external_revenue", pl.lit(False), "Leave it empty on your own losses."),
    ):
        faulty = table.filter(~(sound | pl.col(name).is_between(SMALLEST, LARGEST)))
        _refuse(faulty, path.name, name, f"is not a positive amount of a usable size. {cure}")
    return table.with_columns(external=pl.col("external_revenue").is_not_null())


def _refuse(faulty: pl.DataFrame, file: str, column: str, reason: str) -> None:
    if len(faulty):
        others = f" (and {count(len(faulty) - 1)} more)" if len(faulty) > 1 else ""
        line, value = faulty.select("line", column).row(0)
        raise DataRefused(f'{file}, line {line}{others}: {column} "{str(value)[:60]}" {reason}')


def _scaled(losses: pl.DataFrame, revenue: float | None) -> pl.DataFrame:
    if not losses["external"].any():
        if revenue is not None:
            warn("--revenue was not used: no row has an external_revenue.")
        return losses
    if revenue is None:
        raise UsageError(
            "The file has external losses. Give your own --revenue, in the unit of "
            "external_revenue, so that they can be scaled."
        )
    its_revenue = losses["external_revenue"].fill_null(revenue).to_numpy()
    return losses.with_columns(amount=scale_loss(losses["amount"].to_numpy(), its_revenue, revenue))


def _days(own: pl.DataFrame, file: str, layout: Path | None) -> list[date]:
    """The dates that are given, in order. The whole column must read in one way."""
    stated = layout_of(layout).file.date_format if layout else None
    texts = own["date"].drop_nulls().to_list()
    readings = [
        {text: parse_date(text, pattern) for text in set(texts)}
        for pattern in ([stated] if stated else [DAY_FIRST, MONTH_FIRST])
    ]
    unread = [[text for text, day in reading.items() if day is None] for reading in readings]
    faulty = own.filter(pl.col("date").is_in(min(unread, key=len)))
    _refuse(faulty, file, "date", "is not a date like the others. Write it as YYYY-MM-DD.")
    if not any(unread) and readings[0] != readings[-1]:
        doubt = "its dates may have the day or the month first."
        raise unresolved(file, doubt, setting("file", "date_format", DAY_FIRST, MONTH_FIRST))
    reading = readings[unread.index([])]
    return sorted(day for text in texts if (day := reading[text]))


def _calendar_years(days: list[date], losses: int) -> tuple[date, date]:
    """Whole years are assumed only if the losses fill them: too long a period dilutes the risk."""
    cure = "Say how long losses were collected for, with --years"
    if len(days) < losses:
        raise UsageError(
            f"{count(losses - len(days))} of {count(losses)} own losses have no date. "
            f"{cure}, or name the column of dates with --date."
        )
    first, last = date(days[0].year, 1, 1), date(days[-1].year, 12, 31)
    start, end = max(pairwise([first, *days, last]), key=lambda gap: gap[1] - gap[0])
    # A Poisson process leaves a gap of ln(n) + 7 mean waits about once in 1,000 histories.
    if (end - start) / (last - first) > max((math.log(losses) + 7) / losses, 0.02):
        raise UsageError(
            f"There is no loss between {start} and {end}, so the file may not cover all of "
            f"{first.year} to {last.year}. {cure}."
        )
    return first, last
