"""A layout file: how one bank's file maps to the register's columns."""

import codecs
from datetime import date
from typing import Annotated, Literal
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, field_validator

from sme_impact.schemas.table import Kind

Value = bool | int | float | date | str

# How many of a file's units make one of ours: (multiply by, divide by). Two whole numbers, because
# 0.01 and 1/12 are not exact in binary. The first of each kind is ours.
_SIZES = {"units": (1, 1), "cents": (1, 100), "thousands": (1000, 1), "millions": (1_000_000, 1)}
_SHARES = {"fraction": (1, 1), "percent": (1, 100), "basis_points": (1, 10_000)}
UNITS: dict[Kind, dict[str, tuple[int, int]]] = {
    "amount": _SIZES,
    "number": _SIZES,
    "signed_amount": _SIZES,
    "rate": _SHARES,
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
    header_row: int | None = Field(None, ge=1, le=1_000_000)
    date_format: str | None = None
    time_zone: str | None = None
    format: Literal["anacredit"] | None = None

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


class Layout(_Table):
    columns: dict[str, str] = {}
    types: dict[str, OwnType] = {}
    units: dict[str, str] = {}
    signs: dict[str, Literal[1, -1]] = {}
    values: dict[str, dict[str, Value]] = {}
    constants: dict[str, Value] = {}
    # These two go by the file's own headers.
    ignore: dict[str, bool] = {}
    set_aside: dict[str, list[Value]] = {}
    rates: dict[str, Annotated[float, Field(gt=0, strict=True)]] = {}
    file: FileOptions = FileOptions()

    @field_validator("rates")
    @classmethod
    def _by_code(cls, rates: dict[str, float]) -> dict[str, float]:
        coded = {currency.strip().upper(): rate for currency, rate in rates.items()}
        if len(coded) < len(rates):
            raise ValueError("a currency has two rates")
        if coded.get("EUR", 1) != 1:
            raise ValueError("rates are euros per unit, so that of EUR is 1")
        return coded
