"""From entries to a template's cells, and from a cell back to its loans."""

from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.schemas.analyses.templates import CELL, Line, Template
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by

_PLACE = ["bank_id", "sheet", "row"]
# A borrower that has two PDs counts twice. A pool, and a loan with no borrower, stand alone.
_ALONE = col("borrower_id").is_null() | (col("borrowers") > 1)
_OBLIGOR = pl.struct("borrower_id", pl.when(_ALONE).then("exposure_id"), "pd")


def _on_sheets(
    entries: pl.DataFrame, template: Template
) -> Iterator[tuple[pl.DataFrame, list[Line]]]:
    """Entries with their `sheet`, and the rows that they may be in there.

    Each is on the sheet of its class; again on any total; and again in any memorandum rows.
    """
    rows = [each for each in template.rows if not (each.unfilled or each.of_bank)]
    plain, memos = [each for each in rows if not each.memo], [each for each in rows if each.memo]
    for total in (False, True):
        if sheets := [each for each in template.sheets if each.total == total]:
            code = pl.coalesce(pl.when(pl.sql_expr(s.where)).then(pl.lit(s.code)) for s in sheets)
            yield entries.with_columns(sheet=code).drop_nulls("sheet"), rows if total else plain
    if memos:
        noted = entries.filter(pl.any_horizontal(pl.sql_expr(each.where) for each in memos))
        copies = (
            noted.filter(pl.sql_expr(each.memo_where)).with_columns(sheet=pl.lit(each.code))
            for each in template.sheets
            if each.memo_where
        )
        yield pl.concat(copies), memos


def _terms(column: Line) -> dict[str, pl.Expr]:
    sums = {column.code: column.sum, f"over {column.code}": column.over}
    picked = pl.when(pl.sql_expr(column.where))
    return {name: picked.then(pl.sql_expr(sql)).otherwise(0.0) for name, sql in sums.items() if sql}


def tally_cells(entries: pl.DataFrame, template: Template) -> pl.DataFrame:
    """Exact sums by bank, sheet and row. A partition's obligors are in no other."""
    terms = {name: term for each in template.columns for name, term in _terms(each).items()}
    counted = [each.code for each in template.columns if each.obligors]
    of_obligors = {
        "borrowers": col("borrowers"),
        "obligor": pl.when(col("gross") > 0).then(_OBLIGOR.hash()),
    }
    sums = []
    for placed, its_rows in _on_sheets(entries, template):
        rows = {f"in {each.code}": each for each in its_rows}
        figures = placed.select(
            *_PLACE[:2],
            **terms,
            **{name: pl.sql_expr(each.where).fill_null(False) for name, each in rows.items()},
            **(of_obligors if counted else {}),
        )
        amounts = {name: col(name) for name in terms}
        if not counted:  # Few entries differ in the rows that they are in, so add them up first.
            figures = sum_by(figures, [*_PLACE[:2], *rows], amounts)
        for name, row in rows.items():
            own = figures.filter(name).with_columns(row=pl.lit(row.code))
            if counted:
                first = pl.struct("bank_id", "sheet", "obligor").is_first_distinct()
                once = (first & col("obligor").is_not_null()) * col("borrowers")
                own = sum_by(own, _PLACE, amounts | dict.fromkeys(counted, once))
            sums.append(add_up(own, _PLACE))
    return pl.concat(sums)


def cells_of(tallies: pl.DataFrame, template: Template) -> pl.DataFrame:
    """The long table. A row with no loan is left out, as is a mean of nothing."""
    sums = in_euros(add_up(tallies, _PLACE))
    values = {each.code: col(each.code) for each in template.columns if not each.unfilled}
    for code in (each.code for each in template.columns if each.over and not each.unfilled):
        values[code] = ratio_or_null(col(code), col(f"over {code}"))
    long = sums.select(*_PLACE, **values).unpivot(index=_PLACE, variable_name="column")
    return in_form_order(long.drop_nulls("value"), template)


def in_form_order(cells: pl.DataFrame, template: Template) -> pl.DataFrame:
    lines = template.axes
    places = (col(name).cast(pl.Enum([each.code for each in lines[name]])) for name in lines)
    return cells.sort("bank_id", *places)


def flow_cells(steps: pl.DataFrame, template: Template) -> pl.DataFrame:
    """CR8, from each bank's steps of `compare`."""
    rows = {step: row.code for row in template.rows for step in row.steps}
    cells = steps.group_by("bank_id", row=col("step").replace_strict(rows)).agg(value=pl.sum("rwa"))
    place = {"sheet": pl.lit(template.sheets[0].code), "column": pl.lit(template.columns[0].code)}
    return in_form_order(cells.with_columns(**place).select(*CELL, "value"), template)


def bank_cells(banks: pl.DataFrame, template: Template) -> pl.DataFrame:
    """The rows that are of a whole bank, from its one row of `solvency` or `liquidity`."""
    [figure] = (
        each.sum for each in template.columns if each.code == template.headline and each.sum
    )
    rows = pl.concat(
        banks.select("bank_id", pl.sql_expr(row.of_bank).alias(figure), row=pl.lit(row.code))
        for row in template.rows
        if row.of_bank
    )
    values = {
        each.code: pl.sql_expr(each.sum)
        for each in template.columns
        if each.sum and figure in each.sum
    }
    sums = rows.select("bank_id", pl.lit(template.sheets[0].code).alias("sheet"), "row", **values)
    return sums.unpivot(index=_PLACE, variable_name="column").drop_nulls("value")


def loans_behind(
    entries: pl.DataFrame, template: Template, sheet: Line, row: Line, column: Line
) -> pl.DataFrame:
    """Each loan's `value` in a cell. In a mean, it also has its `weight`."""
    placed = pl.concat(each for each, rows in _on_sheets(entries, template) if row in rows)
    placed = placed.filter(pl.sql_expr(row.where), sheet=sheet.code)
    sums = [term.sum() for term in _terms(column).values()]
    if column.obligors:
        sums = [((col("gross") > 0) * col("borrowers")).max()]
    loans = placed.group_by("bank_id", "exposure_id", "borrower_id").agg(
        **dict(zip(("value", "weight"), sums, strict=False))
    )
    if column.over:
        return loans.filter(col("weight") != 0).with_columns(col("value") / col("weight"))
    return loans.filter(col("value") != 0)


def against_filed(cells: pl.DataFrame, filed: pl.DataFrame, template: Template) -> pl.DataFrame:
    """The filed cells that differ, amounts first and the largest first. Our absent ones are 0.

    Amounts agree within a euro, and the others within one part in ten thousand.
    """
    both = cells.join(filed.rename({"value": "filed"}), list(CELL), "right")
    both = both.select(*CELL, "value", "filed")
    adds_up = col("column").is_in([each.code for each in template.columns if each.adds_up])
    adds_up &= ~col("row").is_in([each.code for each in template.rows if each.percent])
    difference = col("filed").fill_null(0.0) - col("value").fill_null(0.0)
    allowed = pl.when(adds_up).then(1.0).otherwise(1e-4 * col("value").fill_null(0.0).abs())
    differing = both.with_columns(difference=difference).filter(col("difference").abs() > allowed)
    return differing.sort(~adds_up, -col("difference").abs(), *CELL)
