"""Take a file's totals and notes out of its parts, and test each total against the rows."""

from dataclasses import replace
from functools import partial
from itertools import accumulate

import polars as pl

from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.inference.survey import Survey
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import LINE, Plan, SetAside
from sme_impact.transforms.intake.inference.footer import FootRow
from sme_impact.transforms.validation.cells import read_columns

# Past this many, rows set aside for one reason are reported together.
_MOST_LISTED = 50
_MAY_BE_TOTAL = "Line {} may be a total, but was read like a loan. If it is one, remove it."
# Among so few round amounts, one may be the sum of the others by chance.
_FEW_ROWS = 10


def without_totals(
    parts: list[Part], surveys: list[Survey], executor: Executor
) -> tuple[list[Part], list[SetAside], list[str]]:
    """The parts without their totals and notes; those rows; and any doubt about them."""
    parts, aside, doubts = _set_aside(parts, surveys, executor)
    last = [row.line for each in surveys for row in each.footer.foot if row.kind != "note"][-1:]
    suspects = {line for each in surveys for line in each.footer.suspects} - {*last}
    if not doubts and (suspects := suspects - {row.line for row in aside}):
        doubts = [_MAY_BE_TOTAL.format(min(suspects))]
    amid = [row for row in aside if row.drawn and last and row.line < last[0]]
    if amid:
        doubts += _doubts_of_subtotals(sorted(amid, key=lambda row: row.line), parts, executor)
    return parts, _bounded(aside), doubts


def _doubts_of_subtotals(
    totals: list[SetAside], parts: list[Part], executor: Executor
) -> list[str]:
    """A total amid the rows sums those back to the start or to another total, or those ahead."""
    sums, rows = [0.0] * (len(totals) + 1), sum(part.rows for part in parts)
    for found in executor(partial(_sums_between, [row.line for row in totals]), parts):
        for section, drawn in found:
            sums[section] += drawn
    edges = pl.Series([0.0, *accumulate(sums)])
    for at, total in enumerate(totals, 1):
        stated = total.drawn or 0
        spans = (edges - edges[at]).abs().append(edges[-1:])
        nearest = spans[int((spans - stated).abs().arg_min() or 0)]
        if not _is_sum(stated, nearest, rows):
            return [
                f"Line {total.line} was set aside as a total, but its {stated:,.2f} is not the sum "
                f"of the rows above it, {sums[at - 1]:,.2f}. Rows may be missing, or it is a loan."
            ]
    return []


def _sums_between(lines: list[int], part: Part) -> list[tuple[int, float]]:
    rows = part.read()
    section = pl.Series(lines).search_sorted(rows[LINE])
    sums = pl.DataFrame({"section": section, "drawn": _drawn(rows, part.plan)}).group_by("section")
    return sums.sum().rows()


def _without(part: Part, lines: list[int]) -> Part:
    return replace(part, rows=part.rows - len(lines), skipped=(*part.skipped, *lines))


def _drawn(rows: pl.DataFrame, plan: Plan) -> pl.Series:
    """The table's first amount, as a run would read it."""
    amounts = [
        name
        for name, column in plan.table.columns.items()
        if name in plan.fields and column.kind in ("amount", "number")
    ]
    name = min(amounts, key=[*plan.table.required, *amounts].index, default=None)
    if name is None:
        return pl.Series([], dtype=pl.Float64).clear(rows.height)
    fields = {each: field for each, field in plan.fields.items() if each in (name, "currency")}
    return read_columns(rows, replace(plan, fields=fields))[name].values


def _sum_drawn(part: Part) -> float:
    return float(_drawn(part.read(), part.plan).sum())


def _set_aside(
    parts: list[Part], surveys: list[Survey], executor: Executor
) -> tuple[list[Part], list[SetAside], list[str]]:
    aside: list[SetAside] = []
    for at, footer in enumerate(each.footer for each in surveys):
        totals, amounts = footer.totals, {}
        if totals.height:
            amounts = dict(zip(totals[LINE], _drawn(totals, parts[at].plan), strict=True))
        parts[at] = _without(parts[at], list(footer.reasons))
        aside += [
            SetAside(line=line, reason=reason, drawn=amounts.get(line))
            for line, reason in footer.reasons.items()
        ]
    foot = [(at, row) for at, each in enumerate(surveys) for row in each.footer.foot]
    while foot and foot[-1][1].kind == "note":
        at, note = foot.pop()
        parts[at] = _without(parts[at], [note.line])
        aside.append(SetAside(line=note.line, reason="note"))
    if not foot:
        return parts, aside, []

    at, last = foot[-1]
    stated = [row for row in aside if row.line > last.line and row.drawn]
    if not stated and last.kind == "facility":
        return parts, aside, []
    total, rows = sum(executor(_sum_drawn, parts)), sum(part.rows for part in parts)
    if stated:
        sums = [row.drawn or 0 for row in stated] + [sum(row.drawn or 0 for row in aside)]
        doubt = (
            f"The total on line {stated[0].line} is {sums[0]:,.2f}, but the rows add up to "
            f"{total:,.2f}. Rows may be missing or unreadable."
        )
        return parts, aside, [] if any(_is_sum(each, total, rows) for each in sums) else [doubt]
    # A doubtful last row is a total only if it is the sum of the others.
    drawn = _drawn(last.row, parts[at].plan)[0] or 0
    enough = {"labelled total": 1, "nameless facility": _FEW_ROWS}.get(last.kind, 2)
    if drawn and rows > enough and _is_sum(drawn, total - drawn, rows):
        parts[at] = _without(parts[at], [last.line])
        return parts, [*aside, SetAside(line=last.line, reason="total", drawn=drawn)], []
    share = drawn / (total - drawn) if total > drawn else 0
    return parts, aside, _doubts_of_last(last, share, rows, parts[at].plan.file)


def _is_sum(stated: float, total: float, rows: int) -> bool:
    of_stated = 0.5 if stated % 1 == 0 else 0  # It may have been rounded to whole euros.
    return abs(stated - total) <= of_stated + 0.005 * rows + 1e-12 * total


def _doubts_of_last(last: FootRow, share: float, rows: int, name: str) -> list[str]:
    """`share` is the last row's amount over that of all the others."""
    if last.kind == "labelled total" and share > 0.9:  # As a loan, it would double the figures.
        raise DataRefused(
            f"{name}: line {last.line} looks like a total, but is not the sum of the rows. If it "
            "is one, remove it, and look for missing or unreadable rows. If it is a loan, give it "
            "an exposure_id or move it up."
        )
    may_be_total = last.kind == "labelled total" or (rows > 2 and abs(share - 1) < 0.05)
    return [_MAY_BE_TOTAL.format(last.line)] if may_be_total else []


def _bounded(rows: list[SetAside]) -> list[SetAside]:
    rows = sorted(rows, key=lambda row: row.line)
    merged: dict[str, SetAside] = {}
    for row in rows[_MOST_LISTED:]:
        if (first := merged.setdefault(row.reason, row)) is not row:
            first.rows += 1
            first.drawn = first.drawn if row.drawn is None else (first.drawn or 0) + row.drawn
    return [*rows[:_MOST_LISTED], *merged.values()]
