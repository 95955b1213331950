"""A bank's own return, as cells that can be set beside ours."""

from dataclasses import replace
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import Note, counted, listed
from sme_impact.schemas.analyses.templates import CELL, FILED, Template
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.table import complete
from sme_impact.transforms.templates.forms import find_line


def read_filed(
    path: Path, template: Template, run: StoredRun, bank: str | None
) -> tuple[pl.DataFrame, list[Note]]:
    """The cells that we fill too, under our spelling of their codes."""
    if not path.is_file():
        raise UsageError(f"There is no file {path}. Check the path.")
    rows = complete(read_table(path, FILED, layout_beside(path)), FILED.columns)
    sole = min(run.bank_ids) if len(run.bank_ids) == 1 else None
    sheet = template.sheets[0].code if len(template.sheets) == 1 else None
    rows = rows.with_columns(
        col("bank_id").fill_null(pl.lit(bank or sole, pl.String)),
        col("sheet").fill_null(pl.lit(sheet, pl.String)),
    )
    for name, cure in (("bank_id", "or give --bank"), ("sheet", "with the class's code")):
        if rows[name].has_nulls():
            raise DataRefused(f"{path.name} has cells with no {name}. Add that column, {cure}.")
    if bank is not None and (rows := rows.filter(col("bank_id") == bank)).is_empty():
        raise DataRefused(f"{path.name} has no cell of {bank}. Check its bank_id, and --bank.")
    if strangers := sorted(set(rows["bank_id"]) - run.bank_ids):
        raise DataRefused(
            f"The run has no bank {listed(strangers)}. Write it as the register does."
        )
    notes = []
    for name, lines in template.axes.items():
        found = {code: find_line(lines, code) for code in rows[name].unique().sort()}
        ours = {code: line.code for code, line in found.items() if line and not line.unfilled}
        others = rows.filter(~col(name).is_in(list(ours)), col("value") != 0)
        if others.height:
            codes = listed(others[name].unique().sort().to_list(), most=12)
            text = f"{counted(others.height, 'filed cell')} could not be compared"
            notes.append(Note(f"{text}, since we do not fill the {name} {codes}"))
        rows = rows.filter(col(name).is_in(list(ours))).with_columns(col(name).replace(ours))
    if rows.is_empty():
        codes = listed([each.code for each in template.sheets])
        raise DataRefused(
            f"{path.name} has no cell that we fill. Check its codes: our sheets are {codes}."
        )
    refuse_faults(path, repeated_keys(rows, replace(FILED, key=tuple(CELL))))
    return rows.select(*CELL, "value"), notes
