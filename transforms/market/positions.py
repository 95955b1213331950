"""What positions say of themselves, with their empty cells read as the columns define them."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.reading import LINE
from sme_impact.schemas.inputs.treasury.positions import CURRENCIES, RISK

_CODE = col("instrument").str.to_uppercase()
# Of a currency position. Its `currency` may say EUR, and mean that of its value.
HELD_CURRENCY = pl.coalesce(pl.when(_CODE.is_in(CURRENCIES)).then(_CODE), "currency", _CODE)
# The euro leg of a forward bears no risk for a bank that reports in euros.
IN_EUROS = (RISK == "currency") & (HELD_CURRENCY == "EUR")
NAMES_NO_CURRENCY = (RISK == "currency") & ~HELD_CURRENCY.is_in(CURRENCIES)
# Such as USD-FWD or EURUSD, which is likely to net with another.
HINTS_AT_CURRENCY = _CODE.str.contains(rf"(^|[^A-Z])({'|'.join(CURRENCIES)}){{1,2}}($|[^A-Z])")
OWN_LINE = pl.format("line {}", LINE)


def name_key(name: pl.Expr) -> pl.Expr:
    """Only case and spaces may differ between two names of one thing."""
    return name.str.to_lowercase().str.replace_all(r"\s+", " ")


def filled_in(positions: pl.DataFrame) -> pl.DataFrame:
    """Each has a position_id, a currency position has an instrument, and a quote its spreads."""
    quoted = 2 * (col("ask") - col("bid")) / (col("ask") + col("bid"))
    return positions.with_columns(
        col("position_id").fill_null(OWN_LINE),
        col("instrument").fill_null(pl.when(RISK == "currency").then("currency")),
        spread=pl.coalesce("spread", quoted),
        spread_today=pl.coalesce(quoted, "spread"),
    )
