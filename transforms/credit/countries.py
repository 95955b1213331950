"""What follows from a row's `country`."""

from datetime import date

import polars as pl
from polars import col

from sme_impact import data

_MEMBERS = data.load("memberships")
# Each is null where the row names no country.
IN_EU = col("country").is_in(_MEMBERS["eu"])
IN_OECD = col("country").is_in(_MEMBERS["oecd"])


def in_own_currency(as_of: date | None) -> pl.Expr:
    """As the row says; or else true for euros in the euro area. Null where that is unknown."""
    joined = (
        codes for year, codes in _MEMBERS["euro"].items() if int(year) <= (as_of or date.max).year
    )
    in_area = col("country").is_in([code for codes in joined for code in codes])
    in_euros = col("currency").fill_null("EUR") == "EUR"
    return pl.coalesce("domestic_currency", pl.when(in_area).then(in_euros))
