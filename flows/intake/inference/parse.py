"""From a file's raw table and the surveys of its parts to its plan, its parts and its account."""

from dataclasses import dataclass

import polars as pl

from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.inference.survey import Survey, dates_at
from sme_impact.flows.intake.inference.totals import without_totals
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import FileReading, Plan
from sme_impact.transforms.intake.inference.account import column_readings, warnings
from sme_impact.transforms.intake.inference.binding import OpenFile
from sme_impact.transforms.intake.inference.conventions import Conventions
from sme_impact.transforms.intake.inference.evidence import Evidence
from sme_impact.transforms.intake.inference.unread import Unread, unread_column
from sme_impact.transforms.intake.raw import common_type


@dataclass
class ParsedFile:
    plan: Plan
    parts: list[Part]
    reading: FileReading
    unread: list[Unread]


def parse_file(file: OpenFile, surveys: list[Survey], executor: Executor) -> ParsedFile:
    spec, table = file.spec, file.table
    evidence: dict[str, Evidence] = {}
    for each in surveys:
        for name, seen in each.evidence.items():
            evidence.setdefault(name, Evidence()).add(seen)
    if not any(each.rows for each in surveys):
        raise _no_rows(spec.name)
    notes = [row.text for each in surveys[-2:] for row in each.footer.foot if row.kind == "note"]
    units = surveys[0].footer.units
    headers = [f"{text} {units.get(str(at), '')}".strip() for at, text in enumerate(table.headers)]
    unread = [
        unread_column(at, table.headers[at], (each.unread[at] for each in surveys))
        for at in file.unread
    ]
    conventions = Conventions(spec, evidence, [*table.titles, *notes], table.formats)
    fields = conventions.fields(file.places, headers)
    plan = Plan(spec.name, spec.table, spec.layout, fields, _carried(file, surveys))
    own = (n for n in spec.table.own if n in fields and n not in spec.table.also_carried)
    plan.carried |= {name: (name, spec.columns[name].dtype) for name in own}
    parts = [
        Part(plan, each.raw_part(fields), each.rows, each.size, each.dtypes, each.banks)
        for each in surveys
    ]
    parts, set_aside, doubts = without_totals(parts, surveys, executor)
    if not (rows := sum(part.rows for part in parts)):
        raise _no_rows(spec.name)
    reading = FileReading(
        name=spec.name,
        form=table.form,
        rows=rows,
        set_aside=[*table.set_aside, *set_aside],
        columns=list(column_readings(plan)),
        warnings=[*file.warnings, *warnings(plan, evidence, rows), *doubts],
        as_of=conventions.own_date(fields, dates_at(file.places.get(AS_OF, -1), surveys)),
    )
    return ParsedFile(plan, [part for part in parts if part.rows], reading, unread)


def _no_rows(name: str) -> DataRefused:
    return DataRefused(f"{name} has a header but no rows. Ask for the file again.")


def _carried(file: OpenFile, surveys: list[Survey]) -> dict[str, tuple[str, pl.DataType]]:
    """Every other column that has a header or a cell, under a name of its own."""
    spec = file.spec
    taken = {at for name, at in file.places.items() if name != AS_OF and not spec.is_carried(name)}
    used = {place for each in surveys for place in each.used}
    carried = {}
    given = {*file.places, *spec.layout.constants}
    names = {name.lower() for name in spec.table.own if name in given}
    for place, header in enumerate(file.table.headers):
        if place not in taken and (header or str(place) in used):
            name = stem = header.replace("\0", "") or f"column_{place + 1}"
            copies = 1
            while name.lower() in names:
                copies += 1
                name = f"{stem}_{copies}"
            names.add(name.lower())
            dtypes = [each.dtypes[str(place)] for each in surveys if str(place) in each.dtypes]
            carried[str(place)] = name, file.table.numbers.get(str(place)) or common_type(dtypes)
    return carried
