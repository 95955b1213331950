"""From a file's raw table and the surveys of its parts to its plan, its parts and its account."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.formats.raw import RawPart, RawTable
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.flows.intake.inference.account import column_readings, warnings
from sme_impact.flows.intake.inference.conventions import Conventions
from sme_impact.flows.intake.inference.footer import FootRow
from sme_impact.flows.intake.inference.survey import Assignment, Evidence, Survey
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import LINE, FileReading, Plan, SetAside
from sme_impact.transforms.validation.cells import is_plain, read_columns

# Past this many, rows set aside for one reason are reported together.
_MOST_LISTED = 50
# Among so few round amounts, one may be the sum of the others by chance.
_MAY_BE_TOTAL = "Line {} may be a total, but was read like a loan. If it is one, remove it."
_FEW_ROWS = 10


@dataclass
class OpenFile:
    spec: TableSpec
    table: RawTable
    places: dict[str, int]

    def assignments(self, scratch: Path | None) -> list[Assignment]:
        parts, headers = self.table.parts, self.table.headers
        return [
            Assignment(
                raw_part, self.spec, self.places, headers, scratch, at == 1, at == len(parts)
            )
            for at, raw_part in enumerate(parts, 1)
        ]


@dataclass(frozen=True)
class Part:
    """Some rows of a file, for any worker to validate. `skipped` lines hold no facility."""

    plan: Plan
    raw_part: RawPart
    rows: int
    skipped: tuple[int, ...] = ()

    def read(self) -> pl.DataFrame:
        frame = self.raw_part.read()
        return frame.filter(~pl.col(LINE).is_in(self.skipped)) if self.skipped else frame


@dataclass
class ParsedFile:
    plan: Plan
    parts: list[Part]
    reading: FileReading
    own_date: date | None


def bound(spec: TableSpec, table: RawTable) -> OpenFile:
    places = spec.bind(table.headers)
    for name in spec.table.required:
        if name not in places and name not in spec.layout.constants:
            raise spec.missing([name], table.headers)
    return OpenFile(spec, table, places)


def parse_file(file: OpenFile, surveys: list[Survey], executor: Executor) -> ParsedFile:
    spec, table = file.spec, file.table
    evidence: dict[str, Evidence] = {}
    for each in surveys:
        for name, seen in each.evidence.items():
            evidence.setdefault(name, Evidence()).add(seen)
    if not any(each.rows for each in surveys):
        raise _no_rows(spec)
    notes = [row.text for each in surveys[-2:] for row in each.footer.foot if row.kind == "note"]
    units = surveys[0].footer.units
    headers = [f"{text} {units.get(str(at), '')}".strip() for at, text in enumerate(table.headers)]
    lenient = {name: at for name, at in file.places.items() if spec.is_lenient(name)}
    strict = {name: at for name, at in file.places.items() if name not in lenient}
    titles = [*table.titles, *notes]
    conventions = Conventions(spec, {n: evidence[n] for n in evidence if n in strict}, titles)
    fields, unread = conventions.fields(strict, headers), []
    for name, place in lenient.items():
        try:
            if is_plain(surveys[-1].dtypes[str(place)]):
                fields[name] = Conventions(spec, evidence, titles).field(name, place, headers)
        except DataRefused as doubt:
            unread.append(f"{doubt}\nUntil then, {name} is carried and not read.")
    evidence = {name: seen for name, seen in evidence.items() if name in fields}
    plan = Plan(spec.name, spec.table, spec.layout, fields, _carried(file, surveys))
    plan.lenient = tuple(lenient)
    parts = [Part(plan, each.raw_part(fields), each.rows) for each in surveys]
    parts, set_aside, doubts = _set_aside(parts, surveys, executor)
    judged = [row.line for row in surveys[-1].footer.foot if row.kind != "note"][-1:]  # By its sum.
    suspects = {line for each in surveys for line in each.footer.suspects} - {*judged}
    if not doubts and (suspects := suspects - {row.line for row in set_aside}):
        doubts = [_MAY_BE_TOTAL.format(min(suspects))]
    if not (rows := sum(part.rows for part in parts)):
        raise _no_rows(spec)
    reading = FileReading(
        name=spec.name,
        form=table.form,
        rows=rows,
        set_aside=[*table.set_aside, *_bounded(set_aside)],
        columns=list(column_readings(plan)),
        warnings=[*table.warnings, *warnings(plan, spec, evidence), *unread, *doubts],
    )
    own_date = conventions.own_date(fields)
    return ParsedFile(plan, [part for part in parts if part.rows], reading, own_date)


def _no_rows(spec: TableSpec) -> DataRefused:
    return DataRefused(f"{spec.name} has a header but no rows. Ask for the file again.")


def _carried(file: OpenFile, surveys: list[Survey]) -> dict[str, tuple[str, pl.DataType]]:
    """Every other column that has a header or a cell, under a name of its own."""
    taken = {
        place
        for name, place in file.places.items()
        if name not in (AS_OF, *file.spec.table.also_carried)
    }
    used = {place for each in surveys for place in each.used}
    carried, names = {}, set()
    for place, header in enumerate(file.table.headers):
        if place not in taken and (header or str(place) in used):
            name = stem = header.replace("\0", "") or f"column_{place + 1}"
            copies = 1
            while name.lower() in names:
                copies += 1
                name = f"{stem}_{copies}"
            names.add(name.lower())
            carried[str(place)] = name, (surveys[-1].dtypes | file.table.numbers)[str(place)]
    return carried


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
    """The parts without their totals and notes; those rows; and any doubt about them."""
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
    rounding = 0.5 * (stated % 1 == 0) + 0.005 * rows + 1e-12 * total
    return abs(stated - total) <= rounding


def _doubts_of_last(last: FootRow, share: float, rows: int, name: str) -> list[str]:
    """`share` is the last row's amount over that of all the others."""
    if last.kind == "labelled total" and share > 0.9:  # As a loan, it would double the figures.
        raise DataRefused(
            f"{name}: line {last.line} looks like a total, but is not the sum of the rows. If it "
            "is one, remove it, and look for missing or unreadable rows. If it is a loan, give it "
            "an exposure_id or move it up."
        )
    doubt = _MAY_BE_TOTAL.format(last.line)
    return [doubt] * (last.kind == "labelled total" or (rows > 2 and abs(share - 1) < 0.05))


def _bounded(rows: list[SetAside]) -> list[SetAside]:
    rows = sorted(rows, key=lambda row: row.line)
    merged: dict[str, SetAside] = {}
    for row in rows[_MOST_LISTED:]:
        if (first := merged.setdefault(row.reason, row)) is not row:
            first.rows += 1
            first.drawn = first.drawn if row.drawn is None else (first.drawn or 0) + row.drawn
    return [*rows[:_MOST_LISTED], *merged.values()]
