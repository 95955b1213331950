"""Write a workbook's cells as text that cannot be misread."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import polars as pl
from polars import col

from sme_impact.flows.intake.formats.workbooks.cells import Cell, Style
from sme_impact.schemas.inputs.layout import SIZES
from sme_impact.transforms.validation.numbers import TYPED, typed

_NUMBER = col("number")


@dataclass(frozen=True)
class SheetColumn:
    """One column of a `Block`: its `text`, `number` and `style` in every row."""

    cells: pl.DataFrame
    styles: list[Style]

    @property
    def used(self) -> list[Style]:
        """The styles of its numbers, in order."""
        places = self.cells.drop_nulls("number")["style"].unique(maintain_order=True)
        return [self.styles[place] for place in places]

    @property
    def is_worded(self) -> bool:
        """Whether it has anything but plain numbers."""
        return self.cells["text"].count() > 0 or any(style.digits > 1 for style in self.used)

    @property
    def is_fractional(self) -> bool:
        return bool(self.cells.select(((_NUMBER % 1 != 0) | (_NUMBER.abs() >= 1e15)).any()).item())

    def as_shown(self) -> pl.Series:
        return self._written(shown, lambda style: style.digits <= 1, "")

    def as_figures(self, unit: str | None) -> pl.Series:
        """Text such as "45%", among numbers that are all shown so, makes the unit percent."""
        if not unit and self.cells["text"].str.contains("%", literal=True).any():
            unit = "percent" if all(style.percent for style in self.used) else None

        def is_bare(style: Style) -> bool:
            marks = (style.unit, style.commas, style.currency, style.percent_sign)
            return not any(marks) and not (style.percent and unit == "percent")

        return self._written(partial(_figure, unit=unit), is_bare, TYPED)

    def _written(
        self, write: Callable[[Cell], str], is_bare: Callable[[Style], bool], ending: str
    ) -> pl.Series:
        """`write` says how. Polars does the same for most: a bare number that needs no exponent."""
        bare = col("style").is_in([at for at, style in enumerate(self.styles) if is_bare(style)])
        whole, size = _NUMBER % 1 == 0, _NUMBER.abs()
        texts = self.cells.select(
            pl.when(bare & whole & (size < 1e15))
            .then(_NUMBER.cast(pl.Int64, strict=False).cast(pl.String))
            .when(bare & size.is_between(1e-4, 1e15, closed="left"))
            .then(_NUMBER.cast(pl.String) + ending)
            .otherwise("text")
        ).to_series()
        if len(rest := (texts.is_null() & self.cells["number"].is_not_null()).arg_true()):
            others = self.cells["number", "style"][rest].rows()
            texts = texts.scatter(rest, [write((n, self.styles[at])) for n, at in others])
        return texts


def _digits(value: float) -> str:
    """Excel keeps 15 digits, so a longer whole number is written as the rounded one that it is."""
    if abs(value) >= 1e15:
        return f"{value:.14e}"
    return str(int(value)) if value.is_integer() else repr(value)


def shown(cell: Cell) -> str:
    return cell if isinstance(cell, str) else _digits(cell[0]).zfill(cell[1].digits)


def _figure(cell: Cell, unit: str | None) -> str:
    if isinstance(cell, str):
        return cell
    value, style = cell
    # The cell holds a fraction, so it must not be divided again for being in a percent column.
    if style.percent and unit == "percent":
        return typed(f"{Decimal(repr(value)).scaleb(2):f}") + "%"
    # A size, in the format or the header, is that of the figure as the sheet shows it.
    size = style.unit or unit or ""
    if (style.unit or style.commas) and SIZES.get(size):
        power = SIZES[size] - 3 * style.commas - SIZES.get(unit or "", 0)
        value = float(Decimal(repr(value)).scaleb(power))
    elif style.unit == "basis_points":
        return typed(f"{Decimal(repr(value)).scaleb(-2):f}") + "%"
    elif style.unit:
        return f"{_digits(value)} {style.unit}"
    return style.currency + typed(_digits(value)) + ("%" if style.percent_sign else "")
