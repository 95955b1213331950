"""Read one column's cells as its plan says: values, and the cells that hold none."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF, MONEY, UNITS, Value, unit_size
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS, RatingScale
from sme_impact.schemas.inputs.reading import Field, Plan
from sme_impact.schemas.table import Column
from sme_impact.transforms.validation import numbers, words
from sme_impact.transforms.validation.conditions import where_met
from sme_impact.transforms.validation.dates import from_serial, is_null_date, parse_period
from sme_impact.transforms.validation.spellings import country_code, spellings
from sme_impact.transforms.validation.words import as_text, code_key, is_absent, says_nothing

_AGENCY_RATED = (
    *("external_rating", "issuer_rating", "guarantor_rating", "provider_rating"),
    *("sovereign_rating", "guarantor_sovereign_rating", "provider_sovereign_rating"),
)
_DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN")
_SHARES = ("rate", "ratio", "weight")
_UNREADABLE = object()


@dataclass
class Cells:
    """A column as written and as read. `faults` marks the cells at fault, by code."""

    written: pl.Series
    values: pl.Series
    faults: dict[str, pl.Series] = field(default_factory=dict)


def read_columns(frame: pl.DataFrame, plan: Plan) -> dict[str, Cells]:
    """Every planned column of a raw frame, with amounts in euros."""
    columns = plan.table.columns
    read = {
        name: read_column(frame, name, plan)
        for name in columns
        if name in plan.fields and name != AS_OF
    }
    rates = {"EUR": 1.0, **plan.layout.rates}
    converts = "currency" in read and not plan.table.in_euros
    of_rows = read["currency"].values.fill_null("EUR") if converts else None
    for name, cells in read.items():
        field = plan.fields[name]
        if columns[name].kind not in MONEY:
            continue
        currency = pl.Series([field.currency or "EUR"])
        if of_rows is not None and field.currency is None:
            currency = of_rows
            read["currency"].faults["no_rate"] = ~currency.is_in(list(rates))
        if (currency != "EUR").any():
            cells.values *= currency.replace_strict(rates, default=None, return_dtype=pl.Float64)
        if field.signs and cells.written.dtype == pl.String:
            _refuse_other_currencies(cells, currency)
        if columns[name].kind != "number":
            cells.values = _to_the_cent(cells.values)
    return read


def _refuse_other_currencies(cells: Cells, currency: pl.Series) -> None:
    is_dollars = cells.written.str.contains("$", literal=True) & currency.is_in(_DOLLARS)
    other = (numbers.currencies(cells.written) != currency) & ~is_dollars
    cells.faults["other_currency"] = (other & cells.values.is_not_null()).fill_null(False)
    cells.values = cells.values.set(cells.faults["other_currency"], None)


def _to_the_cent(euros: pl.Series) -> pl.Series:
    """Half a cent goes up, though in binary 1.005 is a little less; and nothing comes to -0."""
    if (euros < 0).any():  # A residue of less than a cent is no debt of the bank's.
        euros = euros.set(euros.is_between(-0.01, 0, closed="none").fill_null(False), 0.0)
    nudged = euros.clip(-1e300, 1e300) * 100 + euros.sign() * 1e-6
    cents = nudged.round(mode="half_away_from_zero")
    return _divided(cents.cast(pl.Int64, strict=False).cast(pl.Float64).fill_null(cents), 100)


def read_column(frame: pl.DataFrame, name: str, plan: Plan) -> Cells:
    field, stated = plan.fields[name], _stated(frame, name, plan)
    if field.place is None and stated is None:
        one = _read(pl.Series([field.constant]), name, plan)
        return Cells(
            one.written.new_from_index(0, frame.height),
            one.values.new_from_index(0, frame.height),
            {code: found.new_from_index(0, frame.height) for code, found in one.faults.items()},
        )
    if field.place is None:
        written = pl.Series([field.constant]).new_from_index(0, frame.height)
    elif is_plain(frame.schema[field.place]):
        written = recoded(frame[field.place], plan.layout.values.get(name))
    else:
        raise DataRefused(
            f'{plan.file}: column "{field.header}" is of type {frame.schema[field.place]}. '
            "Give it as text or numbers."
        )
    if stated is not None:
        own = pl.lit(as_text(written))
        own = numbers.typed_cells(own) if written.dtype.is_numeric() else own
        written = pl.select(pl.coalesce(stated, own).replace("", None)).to_series()
    return _read(as_text(written).replace(field.swaps) if field.swaps else written, name, plan)


def _stated(frame: pl.DataFrame, name: str, plan: Plan) -> pl.Series | None:
    """The cells that the layout's [when] gives a column. Of two headers, the later wins."""
    stated = None
    for place, cases in plan.when.items():
        outcomes = {key: _written(case[name]) for key, case in cases.items() if name in case}
        if outcomes and place in frame.columns:
            met = where_met(frame[place], outcomes)
            stated = met if stated is None else met.fill_null(stated)
    return stated


def is_plain(dtype: pl.DataType) -> bool:
    return not (dtype.is_nested() or dtype in (pl.Binary, pl.Object, pl.Duration))


def recoded(cells: pl.Series, codes: Mapping[str, Value] | None) -> pl.Series:
    """Apply a layout's [values.COLUMN]. The code "" stands for an empty cell."""
    if not codes:
        return cells
    text = as_text(cells).fill_null("")
    exact = {code: _written(value) for code, value in codes.items()}
    loose = {code_key(code): value for code, value in exact.items()}
    swaps = {
        cell: exact.get(cell.strip(), loose.get(code_key(cell), cell)) for cell in text.unique()
    }
    if cells.dtype.is_numeric():  # As text, 1.234 must not become a matter of convention.
        swaps = {cell: numbers.typed(new) if new == cell else new for cell, new in swaps.items()}
    return text.replace(swaps).replace("", None) if swaps else text


def _written(value: Value) -> str:
    if isinstance(value, float):
        return numbers.typed(f"{value:.17f}".rstrip("0").rstrip("."))
    return str(value)


def _read(written: pl.Series, name: str, plan: Plan) -> Cells:
    column, field = plan.table.columns[name], plan.fields[name]
    if field.unit == "date":
        return _years_left(written, field, plan)
    if column.kind == "date":
        return _distinct(written, lambda cell: _day(cell, field, plan), pl.Date(), "not_a_date")
    if column.kind in UNITS or column.kind == "count":
        cells = _numbers(written, column, field)
        if plan.layout.signs.get(name) == -1:
            cells.values = 0 - cells.values
        return cells
    if column.kind == "boolean":
        if written.dtype == pl.Boolean:
            return Cells(written, written)
        known = words.BOOLEANS | (words.DEFAULT_STATUSES if name == "defaulted" else {})
        return _coded(written, known, pl.Boolean(), "not_boolean")
    if column.kind == "choice":
        return _coded(written, spellings(name, column), pl.String(), "unknown_value")
    if name == "rating" and plan.scale:
        return _coded(written, _grades(plan.scale), pl.String(), "unknown_grade")
    if name in _AGENCY_RATED:
        symbols = dict.fromkeys(words.UNRATED) | {symbol: symbol for symbol in AGENCY_STEPS}
        return _coded(written, symbols, pl.String(), "unknown_rating")
    if name == "country" and "asset_kind" in plan.table.columns:
        return _distinct(written, _country, pl.String(), "unknown_country")
    if name == "currency":
        return _distinct(written, currency_code, pl.String(), "no_rate")
    values, rounded = words.identifiers(written)
    return Cells(written, values, {"rounded_id": rounded} if rounded.any() else {})


def _numbers(written: pl.Series, column: Column, field: Field) -> Cells:
    times, per = unit_size(column.kind, field.unit or "") or (1, 1)
    percent = None
    if written.dtype.is_numeric():
        # By way of text, the 32-bit 0.45 is 0.45 and not 0.449999988.
        exact = written.cast(pl.String) if written.dtype == pl.Float32 else written
        values = numbers.finite(exact.cast(pl.Float64))
    else:
        written = as_text(written)
        values = numbers.numbers(written, field.decimal)
        if (signed := written.str.contains("%", literal=True)).any():
            percent = signed.fill_null(False)
        if column.kind not in MONEY and numbers.has_currency(written):
            values = values.set(numbers.currencies(written).is_not_null(), None)
    scaled = values if (times, per) == (1, 1) else numbers.finite(_divided(values * times, per))
    if percent is not None:
        signed = _divided(values, 100) if column.kind in _SHARES else values.clear(len(values))
        scaled = signed.zip_with(percent, scaled)
    if column.kind in ("rate", "weight") and (percent is not None or per > 1):
        scaled = scaled.round(15)  # So that 2.23% is the very number 0.0223.
    if column.kind == "count":
        scaled = scaled.set((scaled % 1 != 0).fill_null(False), None).cast(pl.Int64, strict=False)
    if scaled.null_count() == written.null_count():
        return Cells(written, scaled)
    unreadable = scaled.is_null() & written.is_not_null()
    rest = unreadable.arg_true()
    # An accounting format shows nothing as a dash with the currency's sign.
    others = as_text(written.gather(rest)).str.replace(r"^\s*(-\s*[€$£]|[€$£]\s*-)\s*$", "-")
    unreadable = unreadable.scatter(rest, ~is_absent(others))
    return Cells(written, scaled, {"not_a_number": unreadable})


def _divided(values: pl.Series, by: int) -> pl.Series:
    """Given one number, Polars multiplies by its reciprocal: 365 days would not be quite a year."""
    return values / pl.Series([float(by)]).new_from_index(0, len(values))


def _day(cell: str, field: Field, plan: Plan) -> object:
    if says_nothing(cell) or is_null_date(cell):
        return None
    day = parse_period(cell, field.date_format, plan.layout.file.time_zone)
    # A spreadsheet's count of days. A lower one is likelier SAS's, which starts 60 years later.
    if day is None and len(cell) == 5 and cell.isdecimal() and int(cell) > 30_000:
        day = from_serial(int(cell)).date()
    return day or _UNREADABLE


def _years_left(written: pl.Series, field: Field, plan: Plan) -> Cells:
    """A facility that is past its date has no time left: it is overdue, not at fault."""

    def years(cell: str) -> object:
        if not isinstance(day := _day(cell, field, plan), date):
            return day
        if plan.as_of is None:
            return _UNREADABLE
        return max((day - plan.as_of).days, 0) / UNITS["years"]["date"][1]

    return _distinct(written, years, pl.Float64(), "not_a_date")


def _grades(scale: RatingScale) -> dict[str, str | None]:
    default = next((name for name, grade in scale.grades.items() if grade.defaulted), None)
    known: dict[str, str | None] = dict.fromkeys(words.UNRATED)
    if default:
        known |= dict.fromkeys(words.DEFAULT_WORDS, default)
    return known | {grade: grade for grade in scale.grades}


def is_grade(cells: pl.Series, scale: RatingScale) -> pl.Series:
    """Whether each cell is on the scale, or says that there is no grade."""
    faults = _coded(cells, _grades(scale), pl.String(), "off").faults
    return ~faults["off"] if faults else pl.repeat(True, len(cells), eager=True)


def _country(cell: str) -> object:
    return country_code(cell) or (None if says_nothing(cell) else _UNREADABLE)


def currency_code(cell: str) -> str | None:
    cell = cell.strip(words.SPACES)
    if says_nothing(cell):
        return None
    marks = numbers.CURRENCY_MARKS | {"978": "EUR"}  # Its number in ISO 4217.
    return marks.get(cell) or marks.get(cell.lower(), cell.upper())


def _coded(written: pl.Series, known: Mapping[str, Any], dtype: pl.DataType, code: str) -> Cells:
    """Exact spellings first, since a scale may have both `a` and `A`."""
    loose: dict[str, Any] = {}
    for spelling, value in known.items():
        clash = loose.setdefault(code_key(spelling), value) not in (value, None)
        # Aaa and AAA are the same rating to anyone who types "aaa".
        if clash and not (spelling in AGENCY_STEPS and code == "unknown_rating"):
            loose[code_key(spelling)] = _UNREADABLE

    def meaning(cell: str) -> object:
        cell = cell.strip(words.SPACES).replace(numbers.TYPED, "") if cell[:1].isdigit() else cell
        if (cell := cell.strip(words.SPACES)) in known:
            return known[cell]
        return loose.get(code_key(cell), None if says_nothing(cell) else _UNREADABLE)

    return _distinct(written, meaning, dtype, code)


def _distinct(
    written: pl.Series, meaning: Callable[[str], object], dtype: pl.DataType, code: str
) -> Cells:
    """Read each distinct cell once: such columns have few."""
    text = as_text(written)
    meanings = {cell: meaning(cell) for cell in text.unique().drop_nulls()}
    if dtype == pl.String and all(cell == value for cell, value in meanings.items()):
        return Cells(text, text)
    unreadable = [cell for cell, value in meanings.items() if value is _UNREADABLE]
    sound = {cell: value for cell, value in meanings.items() if value not in (_UNREADABLE, None)}
    values = pl.Series([], dtype=dtype).clear(len(text))
    if sound:
        values = text.replace_strict(sound, default=None, return_dtype=dtype)
    faults = {code: text.is_in(unreadable).fill_null(False)} if unreadable else {}
    return Cells(text, values, faults)
