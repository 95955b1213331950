"""The simplified standardised charge for market risk. CRR 325(2) and 326 to 361."""

from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.analyses.treasury.market import CHARGES, RISKS
from sme_impact.schemas.inputs.treasury.positions import RISK
from sme_impact.schemas.rules.figures import in_force
from sme_impact.schemas.rules.market import Market
from sme_impact.transforms.exact import at_most
from sme_impact.transforms.market.ladder import band_of, ladder, offsets
from sme_impact.transforms.market.positions import HELD_CURRENCY, IN_EUROS, OWN_LINE, name_key

UNSCALED = {risk: f"{risk}_charge" for risk in RISKS}

_VALUE = col("value")
_INSTRUMENT = name_key(col("instrument")).fill_null(OWN_LINE)


def scales(rule: Market, at: date | None) -> dict[str, float]:
    return {risk: in_force(getattr(rule, f"{risk.split('_')[0]}_scale"), at) for risk in RISKS}


def market_rwa(rule: Market, at: date | None) -> pl.Expr:
    """From a bank's row of `unscaled_charges`."""
    scaled = (scale * col(UNSCALED[risk]) for risk, scale in scales(rule, at).items())
    return 12.5 * pl.sum_horizontal(scaled, ignore_nulls=False)


def net_debt(positions: pl.DataFrame) -> pl.DataFrame:
    """Only what is alike in every term is the same issue. CRR 327."""
    debt = positions.filter(RISK == "debt").with_columns(
        _INSTRUMENT, col("currency").fill_null("EUR"), col("issuer").fill_null("other")
    )
    terms = ("instrument", "currency", "maturity", "next_reset", "coupon", "issuer")
    return debt.group_by("bank_id", *terms, maintain_order=True).agg(_VALUE.sum())


def unscaled_charges(
    positions: pl.DataFrame, own_funds: pl.DataFrame, rule: Market
) -> pl.DataFrame:
    """A row for each bank, with the UNSCALED charges and its `open_position` in currencies.

    `own_funds` is by bank. One that it lacks has no exemption.
    """
    debt = net_debt(positions)
    general = offsets(ladder(debt, rule), rule)
    parts = {
        UNSCALED["debt_specific"]: debt.select("bank_id", charge=_VALUE.abs() * _specific(rule)),
        UNSCALED["debt_general"]: general,
        UNSCALED["equity"]: _equity(positions, rule),
        UNSCALED["commodity"]: _commodities(positions, rule),
        "open_position": _open_position(positions),
    }
    banks = positions.select(col("bank_id").unique().sort())
    for name, rows in parts.items():
        sums = rows.group_by("bank_id").agg(pl.sum("charge").alias(name))
        banks = banks.join(sums, "bank_id", "left", maintain_order="left").fill_null(0.0)
    banks = banks.join(own_funds["bank_id", "own_funds"], "bank_id", "left", maintain_order="left")
    held = col("open_position")
    is_exempt = at_most(held, pl.lit(rule.currency_exempt, pl.Float64) * col("own_funds"))
    charge = pl.when(is_exempt).then(0.0).otherwise(rule.currency * held)
    return banks.with_columns(charge.alias(UNSCALED["currency"])).drop("own_funds")


def by_risk(unscaled: pl.DataFrame, rule: Market, at: date | None) -> pl.DataFrame:
    """CHARGES."""
    rows = pl.concat(
        unscaled.select(
            "bank_id", risk=pl.lit(risk), unscaled=UNSCALED[risk], scale=pl.lit(scale, pl.Float64)
        )
        for risk, scale in scales(rule, at).items()
    )
    charge = col("unscaled") * col("scale")
    rows = rows.with_columns(charge=charge, rwa=12.5 * charge)
    return CHARGES.conform(rows).sort("bank_id", maintain_order=True)


def business_size(positions: pl.DataFrame, unscaled: pl.DataFrame) -> pl.DataFrame:
    """Longs plus shorts, with currencies and gold at their open position. CRR 325a(2)."""
    gross = _VALUE.abs().filter(~RISK.is_in(["currency", "gold"])).sum()
    sizes = unscaled.join(
        positions.group_by("bank_id").agg(gross), "bank_id", maintain_order="left"
    )
    return sizes.select("bank_id", size=_VALUE + col("open_position"))


def _specific(rule: Market) -> pl.Expr:
    term = band_of(col("maturity"), rule.qualifying_years)
    qualifying = pl.lit(pl.Series(rule.qualifying)).gather(term)
    rates: dict[str, pl.Expr | float] = {
        "zero": 0.0,
        "qualifying": qualifying,
        "covered": rule.covered_share * qualifying,
        "other": rule.other,
        "high_risk": rule.high_risk,
    }
    return pl.coalesce(pl.when(issuer=issuer).then(rate) for issuer, rate in rates.items())


def _equity(positions: pl.DataFrame, rule: Market) -> pl.DataFrame:
    """A share that names no market offsets no other."""
    shares = positions.filter(RISK == "equity").with_columns(_INSTRUMENT)
    market = name_key(col("market")).fill_null("of " + col("instrument"))
    net = shares.group_by("bank_id", "instrument", market, maintain_order=True).agg(_VALUE.sum())
    charge = rule.equity_specific * _VALUE.abs().sum() + rule.equity_general * _VALUE.sum().abs()
    return net.group_by("bank_id", "market", maintain_order=True).agg(charge=charge)


def _commodities(positions: pl.DataFrame, rule: Market) -> pl.DataFrame:
    charge = rule.commodity_net * _VALUE.sum().abs() + rule.commodity_gross * _VALUE.abs().sum()
    held = positions.filter(RISK == "commodity")
    return held.group_by("bank_id", _INSTRUMENT, maintain_order=True).agg(charge=charge)


def _open_position(positions: pl.DataFrame) -> pl.DataFrame:
    """The larger of all longs and all shorts, and gold. CRR 351 and 352(4)."""
    held = positions.filter(RISK.is_in(["currency", "gold"]), ~IN_EUROS)
    which = pl.when(RISK == "currency").then(HELD_CURRENCY).alias("currency")
    net = held.group_by("bank_id", "risk", which, maintain_order=True).agg(_VALUE.sum())
    sides = pl.max_horizontal(_VALUE.clip(lower_bound=0).sum(), (-_VALUE).clip(lower_bound=0).sum())
    return net.group_by("bank_id", "risk", maintain_order=True).agg(charge=sides)
