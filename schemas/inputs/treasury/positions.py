"""The positions: each bank's trading book, and its currencies and commodities."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact import data
from sme_impact.schemas.inputs.banks import BANKS
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.table import LARGEST_AMOUNT, Column, Columns, Table

HORIZONS = (10, 20, 40, 60, 120)  # CRR 325bc, table 1.
CURRENCIES = list(data.load("cldr")["currencies"])
RISK = col("risk")
IS_OPTION = col("option").is_not_null()
_NOT_FOR_GOLD = ["currency", "commodity"]  # CRR 351 and 357(2).
_SHORT = "short|sell|sold|vente|verkauf|vendita|venta"

POSITIONS: Columns = {
    "bank_id": replace(BANKS["bank_id"], absent="The run's only bank"),
    AS_OF: BANKS[AS_OF],
    "position_id": Column(
        "text", "The position, unique within its bank.", reveals="position", absent="Its line"
    ),
    "risk": Column(
        "choice", "What its value moves with.", ("debt", "equity", "currency", "gold", "commodity")
    ),
    "value": Column(
        "number", "Its market value in euros, negative when short. An option needs none."
    ),
    "instrument": Column(
        "text",
        "What nets, and the name of its prices.",
        reveals="instrument",
        absent="It nets with nothing",
    ),
    "currency": Column(
        "text", "The currency of debt, or of a currency position.", absent="EUR, for debt"
    ),
    "maturity": Column("years", "The years to the redemption of debt, or to an option's expiry."),
    "next_reset": Column(
        "years", "The years until a floating rate is next set.", absent="A fixed rate"
    ),
    "coupon": Column("rate", "The yearly coupon of debt.", absent="Under 3%"),
    "issuer": Column(
        "choice",
        "By its SA weight: 0%, up to 50% or investment grade, 10%, 100% or 150%.",
        ("zero", "qualifying", "covered", "other", "high_risk"),
        absent="`other`",
    ),
    "market": Column(
        "text",
        "Where equity is listed. In the EU, give all the euro area one name.",
        absent="A market of its own",
    ),
    "bid": Column("ratio", "The price at which it can be sold today, in any unit."),
    "ask": Column("ratio", "The price at which it can be bought today, in the same."),
    "spread": Column(
        "rate", "The mean of ask less bid, as a share of the mid price.", absent="Today's"
    ),
    "spread_sd": Column("rate", "The standard deviation of that spread."),
    "horizon": Column(
        "count", "Its liquidity horizon, in days.", absent="The longest for its risk"
    ),
    "option": Column("choice", "The kind of a European option on the instrument.", ("call", "put")),
    "quantity": Column("ratio", "The units of the instrument that it is on, negative when sold."),
    "strike": Column("number", "Its strike price, in euros."),
    "volatility": Column("weight", "Its yearly volatility."),
    "yield": Column(
        "rate", "The instrument's dividend yield, or a currency's interest rate.", absent="0"
    ),
}


def table(_: object) -> Table:
    key = ("bank_id", AS_OF, "position_id")
    one_of = (("value", "option"),)
    return Table(
        "One row for each position.", POSITIONS, key, ("risk",), one_of=one_of, in_euros=True
    )


def _said(rows: pl.DataFrame, words: str) -> dict[str, pl.Expr]:
    """For each column that is not read, the rows in which it has one of these words."""
    texts = (name for name, dtype in rows.schema.items() if dtype == pl.String)
    return {
        name.removeprefix(CARRIED): col(name).str.contains(rf"(?i)^\s*({words})\s*$")
        for name in texts
        if name.startswith(CARRIED)
    }


def faults(rows: pl.DataFrame) -> Iterator[tuple[str, pl.Expr]]:
    value, currency = col("value"), col("currency")
    yield "value is empty. Give it.", value.is_null() & ~IS_OPTION
    yield "value is too large to be true. Check its unit.", value.abs() > LARGEST_AMOUNT
    yield "currency is no code of ISO 4217, such as USD. Correct it.", ~currency.is_in(CURRENCIES)
    unnamed = (RISK == "currency") & col("instrument").is_null() & currency.is_null()
    yield "a currency position names no currency. Give its code as the instrument.", unnamed
    metal = pl.coalesce("instrument", currency).str.to_uppercase().is_in(["XAU", "GOLD"])
    yield "gold has rules of its own. Give the risk gold.", metal & RISK.is_in(_NOT_FOR_GOLD)
    for name in ("maturity", "next_reset"):
        yield f"{name} is before the reference date. Correct it.", col(name) < 0
    yield "next_reset is after maturity. Correct either.", col("next_reset") > col("maturity")
    quoted = (col("ask") >= col("bid")) & (col("bid") > 0)
    is_given = col("bid").is_not_null() | col("ask").is_not_null()
    yield "bid is above 0 and at most ask. Correct either.", is_given & ~quoted.fill_null(False)
    yield "coupon is above 30%. Give a fraction, such as 0.005 for 0.5%.", col("coupon") > 0.3
    yield f"horizon is none of {HORIZONS}. Correct it.", ~col("horizon").is_in(HORIZONS)
    is_long = pl.coalesce("value", "quantity") > 0
    for name, said in _said(rows, _SHORT).items():
        cure = "Make it negative, or remove that column."
        yield f'column "{name}" says that it is short, but it is above 0. {cure}', said & is_long
    yield from _faults_of_options(rows)


def _faults_of_options(rows: pl.DataFrame) -> Iterator[tuple[str, pl.Expr]]:
    for name in ("instrument", "quantity"):
        yield f"an option needs its {name}. Give it.", IS_OPTION & col(name).is_null()
    for name in ("strike", "volatility", "maturity"):
        yield (
            f"an option needs a {name} above 0. Give it.",
            IS_OPTION & (col(name).fill_null(0) <= 0),
        )
    yield "volatility is above 300%. Give a fraction, such as 0.2 for 20%.", col("volatility") > 3
    opposed = IS_OPTION & (col("value") * col("quantity") < 0)
    yield "value and quantity differ in sign. Both are negative if the option is sold.", opposed
    yield "it has a strike. Give its option: call or put.", ~IS_OPTION & (col("strike") > 0)
    for name, said in _said(rows, "call|put|option").items():
        yield f'column "{name}" says that it is an option. Give its option.', said & ~IS_OPTION
