"""The one route from a file to typed rows, for any declared table.

An open file goes to `parse_files`, and each part to `typed_rows`. `read_table` does it all for a
small file; `register.py` adds what only registers need.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from sme_impact.flows.config.layouts import read_layout
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Executor, in_threads
from sme_impact.flows.files import scratch_folder
from sme_impact.flows.intake.formats.detect import open_file
from sme_impact.flows.intake.inference.parse import ParsedFile, parse_file
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.inference.snapshots import at_one_date, find_stack
from sme_impact.flows.intake.inference.survey import Survey, survey_files
from sme_impact.flows.messages import warn
from sme_impact.reports.wording import legible, listed
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import AS_WRITTEN, LINE, MALFORMED, Plan
from sme_impact.schemas.inputs.register import CARRIED, FAULT
from sme_impact.schemas.table import Column, Table, complete
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.binding import OpenFile, bound
from sme_impact.transforms.intake.reference_dates import with_row_dates
from sme_impact.transforms.intake.wide import passing_over_figures, with_figures
from sme_impact.transforms.validation.cells import read_columns
from sme_impact.transforms.validation.faults import find_faults
from sme_impact.transforms.validation.words import as_text, is_unknown


def parse_files(
    files: Sequence[OpenFile],
    scratch: Path | None,
    executor: Executor,
    as_of: date | None = None,
    held_bytes: int = 0,
) -> list[ParsedFile]:
    """Look at every row, and decide how each column is written. Of several dates, keep `as_of`."""

    def parsed(file: OpenFile, surveys: list[Survey]) -> ParsedFile:
        if stack := find_stack(file, surveys, executor):
            file = at_one_date(file, stack, surveys, as_of)
            [surveys] = survey_files([file], scratch, executor)
        return parse_file(file, surveys, executor, as_of)

    return list(map(parsed, files, survey_files(files, scratch, executor, held_bytes)))


def typed_rows(*parts: Part) -> pl.DataFrame:
    """All the rows of a part, or of several that go together, in file order.

    The FAULT columns are there only if a row is at fault.
    """
    plan, raw = parts[0].plan, pl.concat([part.read() for part in parts], rechunk=True)
    read = read_columns(raw, plan)
    columns = {LINE: raw[LINE]} | {name: cells.values for name, cells in read.items()}
    if MALFORMED in raw.columns and "drawn" in read:  # Another cell may stand in its place.
        columns["drawn"] = read["drawn"].values.set(raw[MALFORMED].is_not_null(), None)
    undrawn = read.get("undrawn")
    if undrawn and undrawn.values.null_count() > undrawn.written.null_count():
        columns["assumed_undrawn"] = is_unknown(as_text(undrawn.written)).fill_null(False)
    for place, (name, dtype) in plan.carried.items():
        if place in plan.table.own:
            cells = columns.pop(place)
        else:
            cells = raw.get_column(AS_WRITTEN.format(place), default=raw[place])
        columns[CARRIED + name] = cells.cast(dtype)
    if (faults := find_faults(raw, read, plan)) is not None:
        columns |= {name: _spread(faults, name, raw.height) for name in FAULT}
    return pl.DataFrame(columns)


def _spread(faults: pl.DataFrame, name: str, height: int) -> pl.Series:
    return faults[name].clear(height).scatter(faults["row"], faults[name])


def read_table(
    path: Path, table: Table, layout: Path | None, headers: Mapping[str, str] | None = None
) -> pl.DataFrame:
    """A small file, whole: `line`, the table's columns that it has, and others behind CARRIED.

    Any bad cell refuses the file. `headers` names columns as a layout's [columns] would.
    A table with AS_OF in its key keeps the rows of every date. Years that are given as dates stay
    dates.
    """
    if not table.others:
        table = replace(
            table, columns=table.columns | {"currency": Column("text", "Of its amounts.")}
        )
    settings = read_layout(layout, table.columns)
    settings = settings.model_copy(update={"columns": {**settings.columns, **(headers or {})}})
    spec = TableSpec(legible(path.name), table, settings)
    with scratch_folder() as scratch:
        raw = open_file(path.absolute(), spec, scratch, Budget().max_rows)
        file = bound(passing_over_figures(spec, raw) if table.others else spec, raw)
        [surveys] = survey_files([file], scratch, in_threads, held_bytes=sys.maxsize)
        parsed = parse_file(file, surveys, in_threads)
        _keep_dates(parsed.plan)
        rows = complete(pl.concat(map(typed_rows, parsed.parts), how="diagonal"), FAULT)
    faulty = rows.drop_nulls("reason").select(LINE, "reason")
    refuse_faults(path, [f"line {line}: {reason}" for line, reason in faulty.rows()])
    for warning in parsed.reading.warnings:
        warn(f"{path.name}: {warning}")
    for row in parsed.reading.set_aside:
        warn(f"{path.name}: {row.in_words}")
    rows = rows.drop(*FAULT)
    if AS_OF in table.key:
        return with_row_dates(rows, file, parsed.plan, parsed.reading.as_of)
    return with_figures(rows, spec, raw.headers) if table.others else rows


def _keep_dates(plan: Plan) -> None:
    """The date to count from may be a run's, which is not known yet."""
    for name in (name for name, field in plan.fields.items() if field.unit == "date"):
        plan.fields[name] = replace(plan.fields[name], unit=None)
        plan.table = replace(plan.table, columns=plan.table.columns | {name: Column("date", "")})


def repeated_keys(rows: pl.DataFrame, table: Table) -> list[str]:
    """In words, each row of `read_table` that has the key of an earlier one."""
    first = rows.select(LINE, pl.col(LINE).first().over(table.key).alias("first"), *table.key)
    return [
        f"line {line}: {', '.join(filter(None, key))} is on line {earlier} too. Keep "
        "one row for each."
        for line, earlier, *key in first.filter(pl.col(LINE) != pl.col("first")).rows()
    ]


def refuse_faults(path: Path, faults: Sequence[str]) -> None:
    if faults:
        raise DataRefused(f"{path.name} needs correcting:\n  " + listed(faults, "\n  ", most=10))


def unused_columns(rows: pl.DataFrame) -> list[str]:
    return [name.removeprefix(CARRIED) for name in rows.columns if name.startswith(CARRIED)]
