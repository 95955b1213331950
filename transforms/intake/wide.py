"""A table with a column of figures for each of many things, such as a file of prices."""

from collections import Counter
from dataclasses import replace

import polars as pl

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import LINE
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.transforms.intake.headers import TableSpec, quoted
from sme_impact.transforms.intake.inference.conventions import Conventions
from sme_impact.transforms.intake.inference.evidence import Evidence, find_traits
from sme_impact.transforms.intake.raw import RawTable
from sme_impact.transforms.intake.units import currency_in
from sme_impact.transforms.validation.numbers import finite, numbers
from sme_impact.transforms.validation.words import is_absent

_FIGURE = "figure"


def passing_over_figures(spec: TableSpec, raw: RawTable) -> TableSpec:
    """No header of theirs is one of ours, so looking into each would only cost time."""
    found = [*spec.mapped(raw.headers).values(), *spec.candidates(raw.headers).values()]
    declared = {at for places in found for at in places}
    if not declared and not raw.headers[0]:  # As pandas saves an index.
        raw.headers[0] = spec.table.required[0]
    counts = Counter(header.casefold() for header in raw.headers if header)
    if twice := [header for header in raw.headers if counts[header.casefold()] > 1]:
        raise DataRefused(f"{spec.name} has several columns {quoted(twice[:1])}. Keep one.")
    for title in (each for each in raw.titles if currency_in(each) not in (None, "EUR")):
        raise DataRefused(f'{spec.name} says "{title[:80]}". Give its figures in euros.')
    ignore = {header: True for at, header in enumerate(raw.headers) if at and at not in declared}
    return replace(spec, layout=spec.layout.model_copy(update={"ignore": ignore}))


def with_figures(rows: pl.DataFrame, spec: TableSpec, headers: list[str]) -> pl.DataFrame:
    """With each carried column as numbers. One with no header, or that is ignored, is left out."""
    wanted = {CARRIED + header for header in headers if not spec.ignores(header)}
    figures = [cells for cells in rows if cells.name in wanted]
    read = {
        cells.name: finite(cells.cast(pl.Float64)) for cells in figures if cells.dtype.is_numeric()
    }
    if texts := [cells for cells in figures if cells.name not in read]:
        read |= _read_together(texts, rows[LINE], spec)
    own = rows.select(name for name in rows.columns if not name.startswith(CARRIED))
    return own.hstack([read[cells.name].alias(cells.name) for cells in figures])


def _read_together(
    texts: list[pl.Series], lines: pl.Series, spec: TableSpec
) -> dict[str, pl.Series]:
    """As one column: any cell may show the decimal mark, and a thousand columns take one pass."""
    assert spec.table.others
    spec = replace(spec, table=replace(spec.table, columns={_FIGURE: spec.table.others}))
    height, stacked = len(lines), pl.concat([each.cast(pl.String) for each in texts], rechunk=True)
    cells, traits, parsed = find_traits(_FIGURE, stacked, spec)
    assert parsed
    seen = Evidence()
    seen.note(traits, cells, pl.concat([lines] * len(texts)))
    decimal = Conventions(spec, {_FIGURE: seen}, {}).field(_FIGURE, 0, ["of figures"]).decimal
    values = parsed[0] if parsed[1] == decimal else numbers(cells, decimal)
    unread = (values.is_null() & cells.is_not_null()).arg_true()
    faults = {"is not a number": unread.filter(~is_absent(cells.gather(unread)))}
    for trait in (each for each in seen.counts if each == "%" or each.startswith("in ")):
        if trait != "in EUR":
            faults["is not in euros"] = traits[trait].arg_true()
    for fault, places in faults.items():
        for column, row in (divmod(place, height) for place in places.head(1)):
            raise DataRefused(
                f'{spec.name}, line {lines[row]}: "{texts[column][row][:40]}" in column '
                f'"{texts[column].name.removeprefix(CARRIED)}" {fault}. Correct it, or put the '
                "column under [ignore] in the layout."
            )
    return {each.name: values.slice(at * height, height) for at, each in enumerate(texts)}
