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
from sme_impact.transforms.validation.numbers import decimal_marks, numbers
from sme_impact.transforms.validation.words import is_absent

_FIGURE = "figure"
_NAMES_A_THING = ("instrument", "ticker", "symbol", "isin")
_CURE = "Correct it, or put the column under [ignore] in the layout."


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
    for header in (each for each in raw.headers if each.casefold() in _NAMES_A_THING):
        raise DataRefused(
            f'{spec.name} has a column "{header}". Give each {header} a column of its own instead, '
            "with one row for each date."
        )
    ignore = {header: True for at, header in enumerate(raw.headers) if at and at not in declared}
    return replace(spec, layout=spec.layout.model_copy(update={"ignore": ignore}))


def with_figures(rows: pl.DataFrame, spec: TableSpec, headers: list[str]) -> pl.DataFrame:
    """With each carried column as numbers. One with no header, or that is ignored, is left out."""
    wanted = {CARRIED + header for header in headers if not spec.ignores(header)}
    cells = rows.select(name for name in rows.columns if name in wanted)
    for name in (
        n for n, dtype in cells.schema.items() if not (dtype.is_numeric() or dtype == pl.String)
    ):
        raise DataRefused(
            f'{spec.name}: column "{name.removeprefix(CARRIED)}" holds no figures. {_CURE}'
        )
    figures = cells.cast(pl.Float64, strict=False)
    if (texts := cells.select(pl.selectors.string())).width:
        is_plain = figures.null_count().equals(cells.null_count())
        # If all are plain numbers, a point that is decimal in one column is so in all.
        if not (is_plain and spec.layout.file.decimal != "," and _shows_point(texts[:, 0])):
            figures = figures.with_columns(**_read_together([*texts], rows[LINE], spec))
    own = rows.select(name for name in rows.columns if not name.startswith(CARRIED))
    return own.hstack(figures)


def _shows_point(text: pl.Series) -> bool:
    return any(marked.any() for mark, marked in decimal_marks(text).items() if mark == ".")


def _read_together(
    texts: list[pl.Series], lines: pl.Series, spec: TableSpec
) -> dict[str, pl.Series]:
    """As one column: any cell may show the decimal mark, and a thousand columns take one pass."""
    assert spec.table.others
    spec = replace(spec, table=replace(spec.table, columns={_FIGURE: spec.table.others}))
    height, stacked = len(lines), pl.concat(texts, rechunk=True)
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
                f'"{texts[column].name.removeprefix(CARRIED)}" {fault}. {_CURE}'
            )
    return {each.name: values.slice(at * height, height) for at, each in enumerate(texts)}
