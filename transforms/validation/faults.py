"""Check a part's columns with pandera, and put each row's faults in words."""

import polars as pl

from sme_impact.schemas.inputs.layout import toml_key
from sme_impact.schemas.inputs.reading import MALFORMED, Plan
from sme_impact.schemas.inputs.register import FOR_A_GRADE, GRADES, LENT, REGISTER
from sme_impact.schemas.table import LARGEST_AMOUNT, complete
from sme_impact.transforms.credit.facts import IMPAIRED
from sme_impact.transforms.validation.cells import Cells
from sme_impact.transforms.validation.contradictions import contradictions
from sme_impact.transforms.validation.numbers import TYPED
from sme_impact.transforms.validation.words import UNRATED, as_text, is_among

# Each code's words, which follow the column's name and the cell.
_REASONS = {
    "missing": "is empty",
    "not_a_number": "is not a number{convention}",
    "not_a_date": "is not a date",
    "not_boolean": "is neither true nor false; map it under [values.{name}] in the layout",
    "negative": "is negative",
    "too_large": f"is above {LARGEST_AMOUNT:,.0f} euros",
    "above_one": "is above 1 (100%)",
    "above_1250": "is above 12.5 (1,250%)",
    "unknown_country": "is not a country of ISO 3166, such as FR, FRA or France; map it under "
    "[values.{name}] in the layout",
    "unknown_value": "is not one of {choices}; map it under [values.{name}] in the layout",
    "unknown_grade": "is not a grade of the scale {scale}; name the right rating_scale under "
    "[file] in the layout",
    "unknown_rating": "is not a long-term rating of S&P, Fitch or Moody's",
    "contradiction": "{detail}",
    "no_rate": "has no rate; give it under [rates] in the layout",
    "other_currency": "is not in the row's currency",
    "rounded_id": "was rounded by a spreadsheet; save the column as text",
}
_LONGEST_VALUE = 200


def find_faults(
    raw: pl.DataFrame, read: dict[str, Cells], plan: Plan, *, whole_rows: bool = True
) -> pl.DataFrame | None:
    """`row` and the FAULT columns, for each row at fault; or None if all are sound.

    Unless they are `whole_rows`, each cell is judged alone.
    """
    checked = _failed_checks(read, plan)
    found = []
    if MALFORMED in raw.columns:
        rows = raw[MALFORMED].is_not_null().arg_true()
        found.append(_faults(rows, "row", None, "malformed", pl.lit(raw[MALFORMED].gather(rows))))
    for name, cells in read.items():
        failed = {code: marks.arg_true() for code, marks in cells.faults.items()}
        for code, rows in checked.get(name, {}).items():
            # A cell that could not be read is null, but not for being empty.
            for explained in [*failed.values(), *_without_rate(read, name, plan)]:
                rows = rows.filter(~rows.is_in(explained.implode()))
            failed[code] = rows
        found += [_worded(name, cells, code, rows, plan) for code, rows in failed.items()]
    if whole_rows and "asset_kind" in plan.table.columns:
        found += _contradicted(read, plan, found)
    if whole_rows and plan.needs_grade and (unrated := _unrated(read)) is not None:
        name = next((name for name in GRADES if name in read), "external_rating")
        reason = pl.lit("the row has no rating, pd or external_rating")
        found.append(_faults(unrated.arg_true(), name, None, "no_rating", reason))

    if not (found := [faults for faults in found if faults.height]):
        return None
    # The cells of a malformed row are out of place, so their faults would mislead.
    relevant = (pl.col("code") == "malformed") | (pl.col("code").first().over("row") != "malformed")
    by_row = pl.concat(found).filter(relevant).group_by("row")
    first = pl.col("field", "cell", "code").first()
    return by_row.agg(first, pl.col("reason").str.join("; ")).sort("row")


def _contradicted(
    read: dict[str, Cells], plan: Plan, found: list[pl.DataFrame]
) -> list[pl.DataFrame]:
    """A cell that could not be read counts as empty, so its row may only seem contradictory."""
    faults = []
    for name, rows, words in contradictions({name: cells.values for name, cells in read.items()}):
        for earlier in found:
            rows = rows.filter(~rows.is_in(earlier["row"].implode()))
        if len(rows):
            faults.append(_worded(name, read[name], "contradiction", rows, plan, words))
    return faults


def _without_rate(read: dict[str, Cells], name: str, plan: Plan) -> list[pl.Series]:
    marks = read["currency"].faults.get("no_rate") if "currency" in read else None
    is_amount = plan.table.columns[name].kind == "amount"
    return [marks.arg_true()] if is_amount and marks is not None else []


def _failed_checks(read: dict[str, Cells], plan: Plan) -> dict[str, dict[str, pl.Series]]:
    """The rows that fail the table's pandera schema, by column and code."""
    frame = pl.DataFrame({name: cells.values for name, cells in read.items()})
    if (cases := plan.table.failed_cells(frame)) is None:
        return {}
    failed: dict[str, dict[str, pl.Series]] = {}
    for (name, check), rows in cases.group_by("column", "check", maintain_order=True):
        failed.setdefault(str(name), {})[str(check)] = rows["index"].cast(pl.UInt32)
    return failed


def _worded(
    name: str, cells: Cells, code: str, rows: pl.Series, plan: Plan, detail: str = ""
) -> pl.DataFrame:
    values = as_text(cells.written.gather(rows)).str.slice(0, _LONGEST_VALUE)
    values = values.str.replace(rf"(\.\d+){TYPED}", "${1}")
    words = _REASONS[code].format(
        name=toml_key(name),
        detail=detail,
        choices=", ".join(plan.table.columns[name].choices),
        scale=plan.scale.name if plan.scale else "",
        convention=" with a decimal comma" if plan.fields[name].decimal == "," else "",
    )
    cell = pl.concat_str(pl.lit(' "'), pl.col("cell"), pl.lit('"')).fill_null("")
    reason = pl.concat_str(pl.lit(name), cell, pl.lit(f" {words}"))
    if code == "missing":
        stated = pl.concat_str(pl.lit(name), cell, pl.lit(" gives no value"))
        reason = pl.when(pl.col("cell").is_null()).then(reason).otherwise(stated)
    return _faults(rows, name, values, code, reason)


def _faults(
    rows: pl.Series, field: str, values: pl.Series | None, code: str, reason: pl.Expr
) -> pl.DataFrame:
    values = pl.Series([], dtype=pl.String).clear(len(rows)) if values is None else values
    return pl.DataFrame({"row": rows.cast(pl.UInt32), "cell": values}).select(
        "row", pl.lit(field).alias("field"), "cell", code=pl.lit(code), reason=reason
    )


def _unrated(read: dict[str, Cells]) -> pl.Series | None:
    """Performing firms of whose credit the row says nothing, not even that it is unrated."""
    graded = [read[name] for name in (*GRADES, *FOR_A_GRADE) if name in read]
    if any(not cells.values.has_nulls() for cells in graded):
        return None
    silent = pl.repeat(True, len(read["drawn"].values), eager=True)
    for cells in graded:
        silent &= cells.values.is_null()
    if not silent.any():
        return None
    for cells in graded:
        silent &= ~is_among(as_text(cells.written), UNRATED).fill_null(False)
        for unreadable in cells.faults.values():
            silent &= ~unreadable
    if "defaulted" in read:
        silent &= ~read["defaulted"].values.fill_null(False)
    if {"stage", "days_past_due"} & read.keys():
        values = pl.DataFrame({name: cells.values for name, cells in read.items()})
        silent &= ~complete(values, REGISTER).select(IMPAIRED).to_series()
    if "counterparty_type" in read:
        silent &= read["counterparty_type"].values.fill_null("firm") == "firm"
    if "asset_kind" in read:
        silent &= read["asset_kind"].values.fill_null("loan").is_in(LENT)
        for unreadable in read["asset_kind"].faults.values():
            silent &= ~unreadable
    return silent
