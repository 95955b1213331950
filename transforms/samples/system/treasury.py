"""The banks' positions, the prices of what they hold, their balance sheets, and one's losses."""

from datetime import date

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.inputs.treasury.positions import POSITIONS
from sme_impact.schemas.rules.market import Market
from sme_impact.schemas.table import complete
from sme_impact.transforms.market.charges import market_rwa, unscaled_charges
from sme_impact.transforms.samples.system.banks import TRAITS
from sme_impact.transforms.samples.system.quarters import DATES

# Each one's share of a usual book, and its terms. Then its first price, its yearly drift and
# volatility, and how it moves with the market.
_INSTRUMENTS = pl.DataFrame(
    [
        ("STATE-2Y", "debt", 0.30, "EUR", 1.8, 0.025, "zero", None, 0.0002, 99, 0.02, 0.015, -0.2),
        ("STATE-10Y", "debt", 0.22, "EUR", 9.5, 0.03, "zero", None, 0.0005, 97, 0.025, 0.06, -0.2),
        ("STATE-5Y", "debt", -0.18, "EUR", 4.5, 0.03, "zero", None, 0.0003, 98, 0.02, 0.035, -0.2),
        ("COVERED", "debt", 0.14, "EUR", 6.5, 0.032, "covered", None, 0.002, 100, 0.03, 0.045, 0.1),
        ("FIRM-4Y", "debt", 0.10, "USD", 3.8, 0.05, "qualifying", None, 0.004, 92, 0.04, 0.08, 0.3),
        ("STEELWORKS", "equity", 0.05, None, None, None, None, "euro", 0.001, 42, 0.08, 0.3, 0.7),
        ("SOFTWARE", "equity", 0.04, None, None, None, None, "euro", 0.002, 130, 0.12, 0.35, 0.6),
        ("UTILITY", "equity", -0.02, None, None, None, None, "euro", 0.001, 18, 0.05, 0.18, 0.5),
        ("USD", "currency", 0.12, None, None, None, None, None, 0.0001, 0.88, 0.0, 0.07, -0.2),
        ("GBP", "currency", -0.04, None, None, None, None, None, 0.0002, 1.18, 0.0, 0.06, 0.2),
        ("GOLD", "gold", 0.01, None, None, None, None, None, 0.0005, 1600, 0.08, 0.15, -0.1),
        ("OIL", "commodity", 0.01, None, None, None, None, None, 0.001, 70, 0.02, 0.35, 0.4),
    ],
    [
        *("instrument", "risk", "value", "currency", "maturity", "coupon", "issuer", "market"),
        *("spread", "price", "drift", "deviation", "beta"),
    ],
    orient="row",
)  # fmt: skip
_FIRST_PRICES = date(2022, 1, 3)  # Two years before the first quarter, for its back-test.


def prices_file(seed: int) -> pl.DataFrame:
    """Calm and stormy months alternate, so that the methods of VaR differ."""
    random = np.random.default_rng([seed, 1])
    days = pl.date_range(_FIRST_PRICES, DATES[-1], eager=True).alias("date")
    days = days.filter(days.dt.weekday() <= 5)
    first, drift, deviation, beta = _INSTRUMENTS["price", "drift", "deviation", "beta"].to_numpy().T
    storms = np.repeat(random.lognormal(-0.1, 0.3, len(days)), 40)[: len(days), None]
    market, own = (
        random.standard_normal((len(days), 1)),
        random.standard_normal((len(days), len(beta))),
    )
    shocks = storms * (beta * market + np.sqrt(1 - beta**2) * own)
    moves = drift / 252 + deviation / np.sqrt(252) * (shocks - shocks.mean(axis=0))
    prices = (first * np.exp(moves.cumsum(axis=0))).round(4)
    return pl.DataFrame(prices, _INSTRUMENTS["instrument"].to_list()).insert_column(0, days)


def positions_file(banks: pl.DataFrame, rule: Market, seed: int) -> pl.DataFrame:
    """Sized so that `rule` gives the market_rwa of the banks file. Small books are all in euros."""
    traders = TRAITS.filter(col("market_rwa") > 0).select("bank_id", abroad=col("market_rwa") > 0.1)
    rows = traders.join(_INSTRUMENTS, how="cross", maintain_order="left_right")
    is_foreign = col("risk").is_in(["currency", "gold"]) | col("currency").eq_missing("USD")
    rows = complete(rows.filter(col("abroad") | ~is_foreign), POSITIONS)
    tilt = np.random.default_rng([seed, 2]).uniform(0.5, 1.5, rows.height)
    rows = rows.with_columns(col("value") * tilt, line=0)
    sizes = unscaled_charges(rows, banks.clear(), rule).join(banks, "bank_id")
    sizes = sizes.select("bank_id", size=col("market_rwa") / market_rwa(rule, None))
    rows = rows.join(sizes, "bank_id", maintain_order="left")
    return rows.select(
        "bank_id",
        pl.format("P{}", pl.int_range(1, pl.len() + 1).over("bank_id")).alias("position_id"),
        "risk",
        (col("value") * col("size")).round().cast(pl.Int64),
        *("instrument", "currency", "maturity", "coupon", "issuer", "market", "spread"),
        spread_sd=col("spread") / 2,
    )


def balance_sheet_file(banks: pl.DataFrame, totals: pl.DataFrame) -> pl.DataFrame:
    """Each bank's funding equals its register and the assets here."""
    assets = col("leverage_exposure") / 1.1
    liquid, borrowed = col("liquid") * assets, assets - col("own_funds")
    rest, wholesale = assets - col("carried") - liquid, col("wholesale") * borrowed
    items = [
        ("capital", None, col("own_funds")),
        *_parts(borrowed - wholesale, stable_retail_deposits=0.5, other_retail_deposits=0.24),
        *_parts(borrowed - wholesale, operational_deposits=0.08, corporate_deposits=0.18),
        *_parts(wholesale, financial_deposits=0.15),
        *_parts(wholesale, 0.75, financial_deposits=0.2),
        *_parts(wholesale, 4.0, bonds_issued=0.55, other_liabilities=0.1),
        *_parts(liquid, cash_and_reserves=0.5, level1=0.3, level2a=0.15, level2b=0.05),
        *_parts(rest, financial_loans=0.02, other_securities=0.08, other_assets=0.03),
        *_parts(rest, 0.75, loans=0.12),
        *_parts(rest, 12.0, low_risk_loans=0.45, loans=0.3),
    ]
    own = banks.join(totals["bank_id", "carried"], "bank_id").join(
        TRAITS["bank_id", "wholesale", "liquid"], "bank_id"
    )
    rows = (
        own.select(
            "bank_id",
            item=pl.lit(item),
            amount=amount.round().cast(pl.Int64),
            maturity=pl.lit(years, pl.Float64),
        )
        for item, years, amount in items
    )
    return pl.concat(rows).sort("bank_id", maintain_order=True)


def _parts(
    whole: pl.Expr, years: float | None = None, **shares: float
) -> list[tuple[str, float | None, pl.Expr]]:
    return [(item, years, share * whole) for item, share in shares.items()]


def operational_files(banks: pl.DataFrame, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Ten years of the first bank's losses, and its scenarios."""
    random, yearly = np.random.default_rng([seed, 3]), banks["average_annual_loss"][0]
    sizes = random.lognormal(0, 1.2, 400)
    days = pl.date_range(date(DATES[-1].year - 9, 1, 1), DATES[-1], eager=True)
    losses = {"date": days.gather(np.sort(random.integers(len(days), size=len(sizes))))}
    losses["amount"] = pl.Series((10 * yearly * sizes / sizes.sum()).round(2))
    scenarios = pl.DataFrame(
        [
            ("A week without systems", 0.1, yearly, 4 * yearly),
            ("Products that were mis-sold", 0.02, 4 * yearly, 20 * yearly),
            ("A rogue trader", 0.01, 6 * yearly, 50 * yearly),
        ],
        ["scenario", "frequency", "mean_loss", "high_loss"],
        orient="row",
    )
    return pl.DataFrame(losses), scenarios
