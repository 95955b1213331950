"""Say how a file's columns were understood, and warn of what is odd and yet has one reading."""

from collections.abc import Iterator

from sme_impact import data
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import ColumnReading, Field, Plan
from sme_impact.transforms.intake.doubts import toml_line
from sme_impact.transforms.intake.headers import quoted
from sme_impact.transforms.intake.inference.evidence import Evidence
from sme_impact.transforms.intake.inference.identifiers import POOLING


def column_readings(plan: Plan) -> Iterator[ColumnReading]:
    for name in plan.table.columns:
        if field := plan.fields.get(name):
            how = ", ".join(_how(name, field, plan))
            found = {"header": field.header, "unit": field.unit, "currency": field.currency}
            yield ColumnReading(column=name, how=how, **found)
    for header in plan.only_carried:
        yield ColumnReading(header=header, column=None, how="carried")


def _how(name: str, field: Field, plan: Plan) -> Iterator[str]:
    layout = plan.layout
    cases = [
        header for header, each in layout.when.items() if any(name in c for c in each.values())
    ]
    if field.place:
        yield "by the layout" if layout.file.format or name in layout.columns else "by its header"
    elif field.constant != "":
        yield f"{field.constant} on every {'other ' if cases else ''}row"
    if cases:
        yield f"by the values of {quoted(cases)}"
    if field.unit == "date" or (name == AS_OF and field.place):
        yield f"dates as {field.date_format}"
    elif field.unit not in (None, "units"):
        yield f"in {field.unit}"
    if field.decimal == ",":
        yield "decimal comma"
    if field.currency:
        yield f"in {field.currency}"
    if layout.signs.get(name) == -1:
        yield "sign flipped"
    if name in layout.values:
        yield "codes mapped"
    if name == "currency" and layout.rates:
        yield from (f"{code} at {rate:g} euros" for code, rate in layout.rates.items())


def warnings(plan: Plan, evidence: dict[str, Evidence]) -> Iterator[str]:
    layout = plan.layout
    for name, seen in evidence.items():
        yield from (f'Column "{plan.fields[name].header}" {w}' for w in _oddities(name, seen, plan))
    for name, field in plan.fields.items():
        if field.header and name in layout.constants:
            yield f'The file has a column "{field.header}", so the constant {name} was not used.'
    described = {*layout.units, *layout.values, *layout.signs, *layout.types}
    for name in sorted(described - set(plan.fields)):
        yield f"The layout describes {name}, but the file has no such column."
    for code, rate in layout.rates.items():
        rough = data.load("currencies").get(code)
        if code != "EUR" and rate == (rough or 1):
            yield f"The rate of {code}, {rate:g}, is our example. Put that of the reference date."
        elif rough and not 1 / 3 < rate / rough < 3:
            yield f"The rate of {code} is {rate:g}, but one {code} is worth about {rough:g} euros."


def _oddities(name: str, seen: Evidence, plan: Plan) -> Iterator[str]:
    field, counts = plan.fields[name], seen.counts
    for cell in field.swaps if name in POOLING else ():
        yield (
            f'is "{cell}" on {seen.cells[cell]:,} rows, which was read as no {name[:-3]}. If it is '
            f"one, put {toml_line(cell, cell)} under [values.{name}] in the layout."
        )
    if counts["null date"] and field.unit == "date":
        yield (
            f"has dates that stand for none, such as {seen.example('null date')}. They count as "
            f"empty: {counts['null date']:,}."
        )
    if counts["single"] and plan.table.columns[name].kind == "amount":
        yield "is stored in 32 bits, which hold only about seven digits."
