"""A template in brief; the cells that differ from a filed return; or the loans behind a cell."""

from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.reports.blocks import Block, Grid, all_of, headings
from sme_impact.reports.kinds import DECLARED, FINE_EUROS, TEXT, Kind
from sme_impact.reports.wording import counted
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.templates import Template

_MOST_SHOWN = 40
_FIGURE = Kind(
    lambda value: f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}", DECLARED["number"].excel
)


def show(outcome: Outcome) -> Iterator[Block]:
    rows = outcome.table
    more = " --format csv lists them all." if rows.height > _MOST_SHOWN else ""
    if "form" not in outcome.about:
        yield f"{counted(rows.height, 'loan')} in this cell, the largest first.{more}"
        shown = rows.head(_MOST_SHOWN)
        columns = headings("bank_id", "exposure_id", "borrower_id")
        columns |= all_of(_FIGURE, **{name: name.capitalize() for name in rows.columns[3:]})
        yield Grid("The loans behind the cell", shown, columns)
        return
    name, form = outcome.about["name"], Template.model_validate(outcome.about["form"])
    if "filed" in rows.columns:
        yield f"{counted(rows.height, 'filed cell')} of {name} differ from ours.{more}"
        columns = headings("bank_id", "sheet", "row", "column")
        columns |= all_of(_FIGURE, filed="Filed", value="Ours", difference="Difference")
        if rows.height:
            yield Grid("The largest differences", rows.head(_MOST_SHOWN), columns)
        return
    if rows.is_empty():
        yield f"No loan belongs in {name}."
        return
    [column] = (each for each in form.columns if each.code == form.headline)
    if any(each.of_bank for each in form.rows):  # Its rows are the answer.
        lines = rows.filter(column=column.code).with_columns(
            label=col("row").replace({each.code: each.label for each in form.rows})
        )
        what = "Item" if form.of_liquidity else "Risk"
        columns = headings("bank_id", "row", label=(what, TEXT), value=(column.label, FINE_EUROS))
        if shares := [each.code for each in form.rows if each.percent]:
            is_ratio = col("row").is_in(shares)
            lines = lines.with_columns(
                ratio=pl.when(is_ratio).then("value"), value=pl.when(~is_ratio).then("value")
            )
            columns |= headings("ratio")
        yield Grid(f"{name}. {form.title}", lines, columns, sheet=name, folded=True, grouped=True)
        return
    labels = {each.code: each.label for each in form.sheets}
    totals = rows.filter(col("row").is_in(form.total_rows), column=column.code)
    sheets = totals.group_by("bank_id", "sheet", maintain_order=True).agg(pl.sum("value"))
    columns = headings("bank_id", "sheet") | headings("class", value=(column.label, FINE_EUROS))
    named = sheets.with_columns(col("sheet").replace(labels).alias("class"))
    yield Grid(f"{name}. {form.title}", named, columns, sheet=name, folded=True, grouped=True)
