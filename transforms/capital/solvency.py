"""From a bank's credit RWA and its own figures to its capital ratios."""

from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.analyses.solvency import SOLVENCY
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.rules.solvency import Capital
from sme_impact.transforms.capital.credit_totals import KEYS, by_approach
from sme_impact.transforms.capital.operational_charge import method_of, operational_charge
from sme_impact.transforms.capital.output_floor import floored
from sme_impact.transforms.exact import ratio_or_null
from sme_impact.transforms.market.charges import UNSCALED, market_rwa

PORTFOLIOS = {
    "retail": ("retail", "individual", "revolving", "residential_mortgage"),
    "corporate": ("sme_corporate", "other_corporate", "specialised"),
}
# What positions add to a row of the banks file. They are null for a bank that has none.
MARKET_FIGURES = (*UNSCALED.values(), "market_rwa_basel1")
BANK_APPROACH = ["bank_id", "approach"]
# Negative where a bank is below any minimum of Pillar 1. CRR 92(1).
LEAST_SURPLUS = pl.min_horizontal("surplus", "tier1_surplus", "cet1_surplus", "leverage_surplus")


def own_figures(banks: pl.DataFrame, rules: RuleSet) -> pl.DataFrame:
    """What no shock changes, from each row of a banks file."""
    rows, rule = banks.to_dicts(), rules.operational
    return banks.select(
        *("bank_id", "own_funds", "tier1", "cet1", "eligible_provisions", "leverage_exposure"),
        *MARKET_FIGURES,
        col("market_rwa").alias("reported_market_rwa"),
        col("other_rwa", "pillar2").fill_null(0.0),
        col("buffers").fill_null(rules.capital.conservation_buffer or 0.0),
        other_rwa_sa=pl.coalesce("other_rwa_sa", "other_rwa", 0.0),
        operational_rwa=pl.Series([12.5 * operational_charge(bank, rule) for bank in rows]),
        operational_method=pl.Series([method_of(bank, rule) for bank in rows]),
    )


def capital_ratios(
    credit: pl.DataFrame, figures: pl.DataFrame, rules: RuleSet, at: date | None
) -> pl.DataFrame:
    """`credit` comes from `by_approach`, and `figures` from `own_figures`. CRR 92.

    `at` is the date for transitions. A loss that a stress booked comes off every tier.
    """
    # Capital that covers expected loss need not cover what has been provided for.
    provided = 12.5 * col("loss_counted") if rules.covers_expected_loss else 0.0
    credit_rwa = col("rwa") - provided + col("other_rwa")
    other_risks = col("market_rwa") + col("operational_rwa")
    own = credit_rwa + other_risks
    standardised = col("rwa_in_floor") + col("other_rwa_sa") + other_risks
    return (
        credit.join(figures, on="bank_id", maintain_order="left")
        .with_columns(
            market_rwa=pl.coalesce(market_rwa(rules.market, at), "reported_market_rwa", 0.0)
        )
        .with_columns(
            col("own_funds", "tier1", "cet1") - col("loss"),
            credit_rwa=credit_rwa,
            total_rwa=floored(own, standardised, rules, at),
            **_against_expected_loss(rules),
        )
        .with_columns(
            floor_rwa=col("total_rwa") - own,
            floor_binds=col("total_rwa") > own,
            **_tiers(rules.capital),
        )
    )


def _against_expected_loss(rules: RuleSet) -> dict[str, pl.Expr]:
    """The provisions on loans under IRB, and their shortfall or excess. CRR 159 and 62(d)."""
    capital = rules.capital
    el = col("el") - col("equity_el")  # That of equity is deducted whole. CRR 36(1)(d) and 159.
    # Those that no loan bears are shared between SA and IRB by RWA. CRR 110(3).
    general = (col("eligible_provisions") + col("loss") - col("provisions")).fill_null(0.0)
    general = pl.min_horizontal(general, general * col("modelled_share"))
    provisions = (col("modelled_provisions") + general).clip(lower_bound=0)
    usable = provisions
    if capital.defaults_apart:
        on_defaults = col("defaulted_provisions").clip(upper_bound=provisions)
        usable -= (on_defaults - col("defaulted_el")).clip(lower_bound=0)
    shortfall = (el - usable).clip(lower_bound=0) + col("equity_el")
    most = (capital.excess_provisions_cap or 0) * col("modelled_rwa")
    excess = pl.max_horizontal(provisions - el, provisions - usable).clip(upper_bound=most)
    compared = el.is_not_null() & compares_provisions(rules)
    return {
        "provisions": pl.when(el.is_not_null()).then(provisions),
        "irb_shortfall": pl.when(compared).then(shortfall),
        "irb_excess": pl.when(compared).then(excess),
    }


def compares_provisions(rules: RuleSet) -> bool:
    return rules.capital.shortfall_tier1 is not None and not rules.covers_expected_loss


def _tiers(capital: Capital) -> dict[str, pl.Expr]:
    """Each tier against its minimum; then with Pillar 2 and buffers, which CET1 meets on top."""
    total, deducted = col("total_rwa"), col("irb_shortfall").fill_null(0.0)
    of_tier1 = (capital.shortfall_tier1 or 0) * deducted
    tier1 = col("tier1") - of_tier1
    tiers = {
        "": (col("own_funds") - deducted + col("irb_excess").fill_null(0.0), capital.ratio, 1.0),
        "tier1_": (tier1, capital.tier1_ratio, capital.pillar2_tier1),
        "cet1_": (col("cet1") - of_tier1, capital.cet1_ratio, capital.pillar2_cet1),
    }
    figures, beyond_all = {}, []
    for prefix, (held, minimum, of_pillar2) in tiers.items():
        figures[f"{prefix}ratio"] = ratio_or_null(held, total)
        figures[f"{prefix}surplus"] = surplus = held - pl.lit(minimum, pl.Float64) * total
        on_top = of_pillar2 * col("pillar2") + col("buffers")
        figures[f"{prefix}overall_ratio"] = pl.lit(minimum, pl.Float64) + on_top
        beyond_all.append(surplus - on_top * total)
    leverage = col("leverage_exposure")
    return figures | {
        "overall_surplus": pl.min_horizontal(beyond_all),
        "leverage_ratio": ratio_or_null(tier1, leverage),
        "leverage_surplus": tier1 - pl.lit(capital.leverage_ratio, pl.Float64) * leverage,
    }


def solvency_table(
    sums: pl.DataFrame, figures: pl.DataFrame, rules: RuleSet, at: date | None
) -> pl.DataFrame:
    """The ratios, and the change from Basel I. Each part is worked out, and none is a remainder."""
    minimum, segment = rules.capital.ratio, col("segment")
    market_then = pl.coalesce("market_rwa_basel1", "market_rwa")
    moved = minimum * (col("rwa") - col("rwa_basel1"))
    parts = {name: segment.is_in(segments) for name, segments in PORTFOLIOS.items()}
    parts["other_credit"] = ~pl.any_horizontal(parts.values())
    credit_changes = (
        by_approach(sums, KEYS, rules)
        .group_by(BANK_APPROACH)
        .agg(moved.filter(rows).sum().alias(f"change_{name}") for name, rows in parts.items())
    )
    return (
        capital_ratios(by_approach(sums, ["bank_id"], rules), figures, rules, at)
        .join(credit_changes, on=BANK_APPROACH, maintain_order="left")
        .with_columns(
            required_basel1=minimum * (col("rwa_basel1") + col("other_rwa") + market_then),
            required=minimum * col("total_rwa"),
            change_operational=minimum * col("operational_rwa"),
            change_market=minimum * (col("market_rwa") - market_then),
            change_floor=minimum * col("floor_rwa"),
        )
        .with_columns(change=col("required") - col("required_basel1"))
        .select(*SOLVENCY.columns)
    )


def banks_short(solvency: pl.DataFrame, surplus: pl.Expr) -> dict[str, int]:
    """For each approach, how many banks have that surplus below 0."""
    short = surplus < 0
    return dict(solvency.group_by("approach", maintain_order=True).agg(short.sum()).rows())


def floor_by_year(years: pl.DataFrame) -> pl.DataFrame:
    """For a table of ratios by `year`: what the floor adds to all banks, and how many it binds."""
    return years.group_by("approach", "year", maintain_order=True).agg(
        col("floor_rwa", "total_rwa").sum(),
        bound=col("floor_binds").sum(),
        added=ratio_or_null(col("floor_rwa").sum(), (col("total_rwa") - col("floor_rwa")).sum()),
        short=(col("overall_surplus") < 0).sum(),
        shortfall=(-col("overall_surplus")).clip(lower_bound=0).sum(),
    )


def first_bound(years: pl.DataFrame) -> pl.DataFrame:
    """For each bank and approach, the first year in which the floor binds: `floor_from`."""
    first = col("year").filter("floor_binds").min()
    return years.group_by(BANK_APPROACH, maintain_order=True).agg(floor_from=first)
