"""The charge for market risk, value at risk, and the efficient frontier."""

from sme_impact.schemas.inputs.treasury.positions import POSITIONS
from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.table import Column, Columns, Table

_BANK: Columns = {"bank_id": RESULTS["bank_id"]}

RISKS = {
    "debt_specific": "Debt, specific",
    "debt_general": "Debt, general",
    "equity": "Equity",
    "currency": "Currency",
    "commodity": "Commodities",
}
CHARGES = Table(
    "The simplified standardised charge for market risk, by bank and risk.",
    {
        **_BANK,
        "risk": Column("choice", "The risk. Gold goes with currency.", (*RISKS,)),
        "unscaled": Column("amount", "The charge before scaling."),
        "scale": Column("number", "What the rules multiply it by, at the run's date."),
        "charge": Column("amount", "The capital that is required."),
        "rwa": Column("amount", "12.5 times that."),
    },
    key=("bank_id", "risk"),
)
MARKET_BANKS = Table(
    "Each bank's market RWA beside its own figure, and its size against the method's limits.",
    {
        **_BANK,
        "rwa": Column("amount", "Market RWA, from its positions."),
        "reported_rwa": Column("amount", "The market_rwa of its banks file."),
        "size": Column("amount", "Its business that is subject to market risk: longs plus shorts."),
        "assets": Column("amount", "From its balance sheet, or else its leverage_exposure."),
        "too_large": Column("boolean", "Whether it is over a limit. Null if that is not known."),
    },
    key=("bank_id",),
)
_LADDER: Columns = {**_BANK, "currency": Column("choice", "The ladder's currency.")}
LADDER = Table(
    "The maturity ladder: net positions in debt, by band.",
    {
        **_LADDER,
        "zone": Column("count", "The band's zone, from 1 to 3."),
        "band": Column("count", "The band, from 1 for the shortest."),
        "weight": Column("rate", "Its weight."),
        **{side: Column("amount", f"The {side} positions in it.") for side in ("long", "short")},
        **{f"weighted_{s}": Column("amount", f"The weight times {s}.") for s in ("long", "short")},
    },
    key=(*_LADDER, "band"),
)
STEPS = {
    "in_bands": "Within bands",
    **{f"in_zone_{zone}": f"Within zone {zone}" for zone in (1, 2, 3)},
    **{f"zones_{one}_{other}": f"Zones {one} and {other}" for one, other in ("12", "23", "13")},
    "unmatched": "Unmatched",
}
OFFSETS = Table(
    "How each ladder's longs and shorts match. The charges add up to debt_general, unscaled.",
    {
        **_LADDER,
        "step": Column("choice", "Where they match.", (*STEPS,)),
        "amount": Column("amount", "The weighted position that matches there, or is left."),
        "rate": Column("weight", "The charge on it."),
        "charge": Column("amount", "The amount times the rate."),
    },
    key=(*_LADDER, "step"),
)
CAPITAL_TABLES = {
    "market_capital": CHARGES,
    "market_banks": MARKET_BANKS,
    "market_ladder": LADDER,
    "market_offsets": OFFSETS,
}

METHODS = {
    "historical": "Historical",
    "normal": "Normal",
    "ewma": "EWMA",
    "monte_carlo": "Monte Carlo",
}
_METHOD: Columns = {**_BANK, "method": Column("choice", "How losses are estimated.", (*METHODS,))}
_POSITION: Columns = {name: POSITIONS[name] for name in ("position_id", "instrument")}

VAR = Table(
    "Value at risk and expected shortfall over one day, from 250 returns. Losses are positive.",
    {
        **_METHOD,
        "var": Column("signed_amount", "Value at risk, at 99%."),
        "es": Column("signed_amount", "Expected shortfall, at 97.5%."),
        "overshootings": Column(
            "count", "Of the last 250 days, those that lost more than the VaR of the day before."
        ),
        "zone": Column("choice", "Basel's traffic light.", ("green", "amber", "red")),
        "kupiec": Column(
            "number", "Kupiec's likelihood ratio. Above 3.84, the count is unlike 1%."
        ),
        "multiplier": Column("number", "What that count multiplies VaR by."),
        "mean_var": Column("signed_amount", "The mean ten-day VaR of the last 60 days."),
        "stressed_var": Column("signed_amount", "The highest ten-day VaR of any 250 returns."),
        "stressed_until": Column("date", "The last day of the first such year."),
        "capital": Column(
            "signed_amount", "The capital from VaR and stressed VaR, while the rules take VaR."
        ),
        "stressed_es": Column(
            "signed_amount", "Historical ES of the worst year, over liquidity horizons."
        ),
        "selling_cost": Column("amount", "Half of each position's spread."),
        "stressed_selling_cost": Column("amount", "The same, at the spread's 99% quantile."),
        "liquidity_var": Column("signed_amount", "VaR plus selling_cost."),
        "stressed_liquidity_var": Column("signed_amount", "VaR plus stressed_selling_cost."),
    },
    key=(*_METHOD,),
)
SHARES = Table(
    "Each position's share of VaR and ES. A bank's add up to the whole, and a hedge is negative.",
    {
        **_METHOD,
        **_POSITION,
        "risk": POSITIONS["risk"],
        "value": Column("signed_amount", "Its market value. An option's is by Black and Scholes."),
        "var": Column("signed_amount", "Its share of VaR."),
        "es": Column("signed_amount", "Its share of ES."),
    },
    key=(*_METHOD, "position_id"),
)
BACKTEST = Table(
    "The last 250 days, had today's positions been held.",
    {
        **_METHOD,
        "date": Column("date", "The day."),
        "loss": Column("signed_amount", "Its loss."),
        "var": Column("signed_amount", "The VaR of the day before."),
    },
    key=(*_METHOD, "date"),
)
GREEKS = {
    "delta": "The change in value for a euro on the instrument's price.",
    "gamma": "The change in delta for that euro.",
    "vega": "The change in value for 1, or 100 points, on the volatility.",
    "theta": "The change in value for a year that passes.",
    "rho": "The change in value for 1, or 100 points, on the interest rate.",
}
OPTIONS = Table(
    "Each option's value and sensitivities, for its whole quantity.",
    {
        **_BANK,
        **_POSITION,
        "value": SHARES.columns["value"],
        **{name: Column("number", meaning) for name, meaning in GREEKS.items()},
    },
    key=("bank_id", "position_id"),
)
VAR_TABLES = {
    "market_var": VAR,
    "market_var_shares": SHARES,
    "market_backtest": BACKTEST,
    "market_options": OPTIONS,
}

OWN = "own"
FRONTIER = Table(
    "Each portfolio of the efficient frontier, with a row for each of its instruments.",
    {
        "point": Column(
            "choice",
            "least_variance, tangency or frontier_N, behind long_only_ with no short "
            "sales; or own.",
        ),
        "bank_id": Column("text", "The bank, for its own portfolio.", reveals="bank"),
        "short_sales": Column("boolean", "Whether they are allowed. Null for a bank's own."),
        "mean": Column("ratio", "Its mean return, for a year."),
        "deviation": Column("ratio", "The standard deviation of that return."),
        "sharpe": Column("number", "The mean less the riskless rate, over the deviation."),
        "instrument": POSITIONS["instrument"],
        "weight": Column("ratio", "The instrument's share of it, negative when short."),
    },
    key=("point", "bank_id", "instrument"),
)
