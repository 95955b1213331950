"""A layout file: how one bank's file maps to the register's columns."""

import codecs
import json
import re
from datetime import date
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from sme_impact.schemas.table import Kind

Value = bool | int | float | date | str

SIZES = {"units": 0, "cents": -2, "thousands": 3, "millions": 6, "billions": 9}  # Powers of ten.
# How many of a file's units make one of ours: (multiply by, divide by). Two whole numbers, because
# 0.01 and 1/12 are not exact in binary. The first of each kind is ours.
_SIZES = {name: (10 ** max(power, 0), 10 ** max(-power, 0)) for name, power in SIZES.items()}
_SHARES = {"fraction": (1, 1), "percent": (1, 100), "basis_points": (1, 10_000)}
UNITS: dict[Kind, dict[str, tuple[int, int]]] = {
    "amount": _SIZES,
    "number": _SIZES,
    "signed_amount": _SIZES,
    "rate": _SHARES,
    "weight": _SHARES,
    "ratio": _SIZES | _SHARES,
    "years": {"years": (1, 1), "months": (1, 12), "days": (1, 365), "date": (1, 365)},
}
# The kinds that are converted to euros.
MONEY: tuple[Kind, ...] = ("amount", "signed_amount", "number")

# The types that a user's own column may have. Its amounts may be negative.
OwnType = Literal["text", "number", "amount", "date"]
OWN_KINDS: dict[OwnType, Kind] = {
    "text": "text",
    "number": "ratio",
    "amount": "signed_amount",
    "date": "date",
}

# The register's reference date. A layout treats it as a column, though no result holds it.
AS_OF = "as_of"


def unit_size(kind: Kind, unit: str) -> tuple[int, int] | None:
    """None if the unit does not suit the kind. A size may be a number, as 100000 is for lakh."""
    if kind in (*MONEY, "ratio") and re.fullmatch("[1-9][0-9]{0,12}", unit):
        return int(unit), 1
    if kind == "ratio" and re.fullmatch(r"1/10{1,12}", unit):
        return 1, int(unit[2:])
    return UNITS.get(kind, {}).get(unit)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class FileOptions(_Table):
    """What detection cannot always tell."""

    rating_scale: str | None = None
    score_model: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = Field(None, ge=0, le=1_000_000)  # 0 if there is no header.
    date_format: str | None = None
    time_zone: str | None = None
    format: Literal["anacredit"] | None = None
    check_totals: bool = True

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        separator = "\t" if separator in ("tab", "\\t") else separator
        if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n\0'):
            raise ValueError('give one character, such as ";" or "\\t"')
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "".encode(encoding)
            return codecs.lookup(encoding).name
        except (LookupError, ValueError):
            raise ValueError('no such encoding; try "utf-8", "utf-16" or "cp1252"') from None

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is not None and zone not in available_timezones():
            raise ValueError('no such time zone; try "Europe/Paris" or "UTC"')
        return zone

    @field_validator("date_format")
    @classmethod
    def _with_a_year(cls, pattern: str | None) -> str | None:
        if pattern is not None and not any(code in pattern for code in ("%Y", "%y", "%F")):
            raise ValueError('give a pattern such as "%d/%m/%Y"')
        return pattern


Rates = dict[str, Annotated[float, Field(gt=0, strict=True)]]


class Layout(_Table):
    columns: dict[str, str] = {}
    types: dict[str, OwnType] = {}
    units: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] = {}
    signs: dict[str, Literal[1, -1]] = {}
    values: dict[str, dict[str, Value]] = {}
    constants: dict[str, Value] = {}
    # These three go by the file's own headers.
    when: dict[str, dict[str, dict[str, Value]]] = {}
    set_aside: dict[str, list[Value]] = {}
    ignore: dict[str, bool] = {}
    rates: Rates = {}
    rates_at: dict[date, Rates] = {}  # A layout writes these as [rates.2025-12-31].
    file: FileOptions = FileOptions()

    @model_validator(mode="before")
    @classmethod
    def _dates_apart(cls, content: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(rates := content.get("rates"), dict):
            return content
        dated = {day: each for day, each in rates.items() if isinstance(each, dict)}
        others = {code: rate for code, rate in rates.items() if code not in dated}
        return {"rates_at": dated} | content | {"rates": others}

    @field_validator("rates")
    @classmethod
    def _by_code(cls, rates: dict[str, float]) -> dict[str, float]:
        coded = {currency.strip().upper(): rate for currency, rate in rates.items()}
        if len(coded) < len(rates):
            raise ValueError("a currency has two rates")
        if coded.get("EUR", 1) != 1:
            raise ValueError("rates are euros per unit, so that of EUR is 1")
        return coded

    @field_validator("rates_at")
    @classmethod
    def _each_by_code(cls, dated: dict[date, Rates]) -> dict[date, Rates]:
        return {day: cls._by_code(rates) for day, rates in dated.items()}

    def at(self, day: date) -> Self:
        """With the rates of this reference date among `rates`, and those of no other."""
        if not self.rates_at:
            return self
        own = self.rates_at.get(day, {})
        return self.model_copy(update={"rates": self.rates | own, "rates_at": {day: own}})

    @property
    def stated(self) -> set[str]:
        """The columns that it gives values for, whether or not the file has them."""
        cases = (case for each in self.when.values() for case in each.values())
        return {*self.constants, *(name for case in cases for name in case)}


def toml_key(key: str) -> str:
    """A column, a header or a cell, as a layout must write it."""
    is_bare = re.fullmatch(r"[A-Za-z0-9_]+|\d{4}-\d\d-\d\d", key)
    return key if is_bare else json.dumps(key, ensure_ascii=False).replace("\x7f", r"\u007f")
