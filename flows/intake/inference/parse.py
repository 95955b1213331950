"""From a file's raw table and the surveys of its parts to its plan, its parts and its account."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.inference.snapshots import lone_date
from sme_impact.flows.intake.inference.survey import Survey, dates_at
from sme_impact.flows.intake.inference.totals import Totals
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import Field, FileReading, Plan
from sme_impact.transforms.intake.doubts import Unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.account import column_readings, warnings
from sme_impact.transforms.intake.inference.binding import OpenFile
from sme_impact.transforms.intake.inference.conventions import Conventions
from sme_impact.transforms.intake.inference.evidence import Evidence
from sme_impact.transforms.intake.inference.identifiers import POOLING, pooled
from sme_impact.transforms.intake.inference.money import Money
from sme_impact.transforms.intake.inference.unread import Unread, unread_column
from sme_impact.transforms.intake.raw import common_type, numbered_header


@dataclass
class ParsedFile:
    plan: Plan
    parts: list[Part]
    reading: FileReading
    unread: list[Unread]
    hints: dict[str, str]


def parse_file(
    file: OpenFile, surveys: list[Survey], executor: Executor, as_of: date | None = None
) -> ParsedFile:
    table, evidence = file.table, dict[str, Evidence]()
    for each in surveys:
        for name, seen in each.evidence.items():
            evidence.setdefault(name, Evidence()).add(seen)
    if not (rows := sum(each.rows for each in surveys)):
        raise _no_rows(file.spec.name)
    units = surveys[0].footer.units
    headers = [f"{text} {units.get(str(at), '')}".strip() for at, text in enumerate(table.headers)]
    conventions = Conventions(file.spec, evidence, table.formats)
    fields = conventions.fields(file.places, headers)
    own_date = conventions.own_date(fields, dates_at(file.places.get(AS_OF, -1), surveys))
    if not own_date and AS_OF not in file.spec.table.key and (lone := lone_date(file, surveys)):
        own_date, fields[AS_OF] = lone[1], Field(None, *lone)
        file.hints.pop(lone[0], None)
    spec = _at_date(file.spec, as_of or own_date)
    unread = [
        unread_column(at, table.headers[at], (each.unread[at] for each in surveys))
        for at in file.unread
    ]
    notes = [row.text for each in surveys[-2:] for row in each.footer.foot if row.kind == "note"]
    money = Money(spec, fields, evidence, [*table.titles, *notes], unread)
    fields, when = money.resolved(), spec.placed("when", table.headers)
    plan = Plan(spec.name, spec.table, spec.layout, fields, _carried(file, surveys), when)
    own = (n for n in spec.table.own if n in fields and n not in spec.table.also_carried)
    plan.carried |= {name: (name, spec.columns[name].dtype) for name in own}
    for name in (name for name in POOLING if name in evidence and not spec.layout.file.format):
        if not spec.ignores(fields[name].header or "") and (
            doubts := [*pooled(name, fields[name], evidence[name].cells, rows, spec.layout)]
        ):
            raise Unresolved(spec.name, doubts)
    parts = [
        Part(plan, each.raw_part(fields), each.rows, each.size, each.dtypes, each.banks)
        for each in surveys
    ]
    totals = Totals(parts, surveys, table, executor)
    set_aside = totals.take_out()
    if not (parts := [part for part in totals.parts if part.rows]):
        raise _no_rows(spec.name)
    reading = FileReading(
        name=spec.name,
        form=table.form,
        rows=sum(part.rows for part in parts),
        set_aside=[*table.set_aside, *set_aside],
        columns=list(column_readings(plan)),
        warnings=[*file.warnings, *warnings(plan, evidence), *money.warnings, *totals.warnings],
        assumes_euros=money.assumes_euros,
        as_of=own_date,
    )
    return ParsedFile(plan, parts, reading, unread, file.hints)


def _at_date(spec: TableSpec, day: date | None) -> TableSpec:
    if not spec.layout.rates_at:
        return spec
    if day is None:
        raise DataRefused(
            f"{spec.name} has no reference date, and its layout gives rates by date. Give --as-of, "
            "or --each-date if its name or its folder's has one."
        )
    return replace(spec, layout=spec.layout.at(day))


def _no_rows(name: str) -> DataRefused:
    return DataRefused(
        f"{name} has a header but no rows, or only rows that are set aside. Ask for the file again."
    )


def _carried(file: OpenFile, surveys: list[Survey]) -> dict[str, tuple[str, pl.DataType]]:
    """Every other column that has a header or a cell, under a name of its own."""
    spec = file.spec
    taken = {at for name, at in file.places.items() if name != AS_OF and not spec.is_carried(name)}
    used = {place for each in surveys for place in each.used}
    carried = {}
    given = {*file.places, *spec.layout.stated}
    names = {name.lower() for name in spec.table.own if name in given}
    for place, header in enumerate(file.table.headers):
        if place not in taken and (header or str(place) in used):
            name = stem = header.replace("\0", "") or numbered_header(place)
            copies = 1
            while name.lower() in names:
                copies += 1
                name = f"{stem}_{copies}"
            names.add(name.lower())
            dtypes = [each.dtypes[str(place)] for each in surveys if str(place) in each.dtypes]
            carried[str(place)] = name, file.table.numbers.get(str(place)) or common_type(dtypes)
    return carried
