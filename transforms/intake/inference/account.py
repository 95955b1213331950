"""Say how a file's columns were understood, and warn of what is legal but implausible."""

from collections.abc import Iterator

from sme_impact import data
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import ColumnReading, Field, Plan
from sme_impact.schemas.inputs.register import OPTIONAL
from sme_impact.transforms.intake.inference.conventions import ENOUGH
from sme_impact.transforms.intake.inference.evidence import Evidence
from sme_impact.transforms.intake.inference.identifiers import POOLING, pooling_doubts
from sme_impact.transforms.validation.words import header_key


def column_readings(plan: Plan) -> Iterator[ColumnReading]:
    for name in plan.table.columns:
        if field := plan.fields.get(name):
            how = ", ".join(_how(name, field, plan))
            yield ColumnReading(header=field.header, column=name, how=how, unit=field.unit)
    for header in plan.only_carried:
        yield ColumnReading(header=header, column=None, how="carried")


def _how(name: str, field: Field, plan: Plan) -> Iterator[str]:
    layout = plan.layout
    if field.place is None:
        yield f"{field.constant} on every row"
    else:
        yield "by the layout" if layout.file.format or name in layout.columns else "by its header"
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


def warnings(plan: Plan, evidence: dict[str, Evidence], rows: int) -> Iterator[str]:
    for name, seen in evidence.items():
        field, doubts = plan.fields[name], _column_doubts(name, seen, plan)
        if name in POOLING:
            stated = plan.layout.values.get(name, ())
            doubts = pooling_doubts(name, seen.cells, rows, field.swaps, stated)
        yield from (f'Column "{field.header}" {doubt}' for doubt in doubts)
    yield from _header_warnings(plan)
    yield from _unit_warnings(plan)
    yield from _rate_warnings(plan)


def _rate_warnings(plan: Plan) -> Iterator[str]:
    if plan.layout.rates and "currency" not in plan.fields:
        yield "The layout has [rates], but nothing gives a currency: amounts were read as euros."
    for code, rate in plan.layout.rates.items():
        rough = data.load("currencies").get(code)
        if code != "EUR" and rate == (rough or 1):
            yield f"The rate of {code}, {rate:g}, is our example. Put that of the reference date."
        elif rough and not 1 / 3 < rate / rough < 3:
            yield f"The rate of {code} is {rate:g}, but one {code} is worth about {rough:g} euros."


def _column_doubts(name: str, seen: Evidence, plan: Plan) -> Iterator[str]:
    field, kind, counts = plan.fields[name], plan.table.columns[name].kind, seen.counts
    if counts["null date"] and field.unit == "date":
        yield (
            f"has dates that stand for none, such as {seen.example('null date')}. They count as "
            f"empty: {counts['null date']:,}."
        )
    if counts["single"] and kind == "amount":
        yield "is stored in 32 bits, which hold only about seven digits."
    if field.unit not in (None, "units"):
        return
    # Sizes were gathered before the decimal mark was known, with 1,234 taken for 1.234.
    grouped = counts["?,"] if field.decimal == "." else counts["?"] - counts["?,"]
    if counts["sub-cent"] > grouped and not counts["single"]:
        yield "has fractions of a cent, which were rounded."
    if name in plan.layout.units or grouped:
        return
    is_many = counts["positive"] >= ENOUGH
    if name.endswith("turnover") and seen.share("modest") > 0.8:
        unit = "millions" if seen.share("small") > 0.8 else "thousands"
        yield (
            f"looks like {unit}: it has {seen.example('modest')}, read as euros. If so, put "
            f'{name} = "{unit}" under [units] in the layout.'
        )
    elif name == "drawn" and seen.share("small") > 0.8 and counts["small"] >= ENOUGH:
        yield "is mostly under 1,000, read as euros. If it is in thousands, say so under [units]."
    elif name == "pd" and seen.share("rather high") > 0.5 and (counts["high"] or is_many):
        yield "is mostly above 0.1, read as 10%. If it is in percent, say so under [units]."
    elif kind == "years" and (counts["long"] or seen.share("over two years") > 0.3):
        yield f"has {seen.example('long' if counts['long'] else 'over two years')}, read as years."
    elif kind == "years" and seen.share("quarters") > 0.7 and counts["several quarters"] > 1:
        yield (
            f"has multiples of 3, such as {seen.example('several quarters')}, read as years. If "
            f'they are months, put {name} = "months" under [units] in the layout.'
        )


def _unit_warnings(plan: Plan) -> Iterator[str]:
    """A unit that is stated for the drawn amount alone was often meant for its fellows too."""
    unit = plan.fields.get("drawn", Field(None)).unit
    amounts = [name for name, column in OPTIONAL.items() if column.kind == "amount"]
    for name in ("undrawn", "provisions", "property_value", *amounts):
        field = plan.fields.get(name)
        if unit not in (None, "units") and field and field.header and field.unit is None:
            yield (
                f'Column "{field.header}" was read as euros, though drawn is in {unit}. Put '
                f'{name} = "{unit}", or "units", under [units] in the layout.'
            )


def _header_warnings(plan: Plan) -> Iterator[str]:
    layout = plan.layout
    for name, field in plan.fields.items():
        if field.header and name in layout.constants:
            yield f'The file has a column "{field.header}", so the constant {name} was not used.'
    described = {*layout.units, *layout.values, *layout.signs, *layout.types}
    for name in sorted(described - set(plan.fields)):
        yield f"The layout describes {name}, but the file has no such column."
    drawn = plan.fields.get("drawn", Field(None)).header or ""
    if "undrawn" in plan.fields and header_key(drawn) in ("exposure", "exposition"):
        yield f'Column "{drawn}" was read as drawn. It must not include the undrawn amount.'
