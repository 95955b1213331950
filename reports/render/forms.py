"""A template as a workbook in the official look: a worksheet a bank, with its sheets stacked."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from io import BytesIO

import polars as pl
from xlsxwriter import Workbook

from sme_impact.reports.render.workbook import fitted
from sme_impact.schemas.analyses.templates import Line, Template, has_row

_HEAD = {"bold": True, "bg_color": "#dde7f0", "border": 1, "text_wrap": True, "valign": "vcenter"}
_GREY = {"bg_color": "#bfbfbf", "border": 1}


def as_workbook(
    name: str,
    form: Template,
    cells: pl.DataFrame,
    made: datetime,
    head: str,
    notes: Sequence[str],
) -> bytes:
    """Text goes through `write_string` alone, so that none is taken for a formula."""
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": made.replace(tzinfo=None)})
        style = cache(lambda **look: book.add_format(look))
        for number, ((bank,), own) in enumerate(cells.group_by("bank_id", maintain_order=True), 1):
            page = book.add_worksheet(
                f"{number} {re.sub(r'[^A-Za-z0-9 .-]', '', bank)}"[:31].strip()
            )
            page.set_column(0, 0, 7)
            page.set_column(1, 1, 42)
            page.set_column(2, len(form.columns) + 1, 16)
            page.freeze_panes(0, 2)
            page.write_string(
                0, 0, fitted(f"{name}. {form.title}: {bank}"), style(bold=True, font_size=14)
            )
            page.write_string(1, 0, fitted(f"{head} We do not fill the grey cells."))
            page.write_string(2, 0, fitted(" ".join(notes)))
            values = {(sheet, row, column): value for _, sheet, row, column, value in own.rows()}
            top = 4
            for sheet in (each for each in form.sheets if each.code in own["sheet"]):
                page.write_string(top, 0, f"Sheet {sheet.code}: {sheet.label}", style(bold=True))
                page.set_row(top + 1, 62)
                for place, column in enumerate(form.columns, 2):
                    page.write_string(top + 1, place, column.label, style(align="center", **_HEAD))
                    page.write_string(top + 2, place, column.code, style(align="center", **_HEAD))
                for line, row in enumerate(form.rows, top + 3):
                    page.write_string(line, 0, row.code, style(**_HEAD))
                    page.write_string(line, 1, row.label, style(border=1))
                    for place, column in enumerate(form.columns, 2):
                        filled = has_row(sheet, row) and not (row.unfilled or column.unfilled)
                        look = _look(row, column) if filled else _GREY
                        value = values.get((sheet.code, row.code, column.code))
                        page.write(line, place, value, style(**look))
                top += len(form.rows) + 5
        if cells.is_empty():
            said = f"No loan belongs in {name}. {head} {' '.join(notes)}"
            book.add_worksheet().write_string(0, 0, fitted(said))
    return content.getvalue()


def _look(row: Line, column: Line) -> dict[str, object]:
    shown = "0.00%" if row.percent or column.percent else "#,##0.0" if column.over else "#,##0"
    return {"border": 1, "num_format": shown}
