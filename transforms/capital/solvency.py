"""From a bank's credit RWA and its own figures to its capital ratios."""

from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.analyses.solvency import SOLVENCY
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import KEYS, by_approach
from sme_impact.transforms.capital.operational_charge import method_of, operational_charge
from sme_impact.transforms.capital.output_floor import floored
from sme_impact.transforms.exact import ratio_or_null

PORTFOLIOS = {
    "retail": ("retail", "individual", "revolving", "residential_mortgage"),
    "corporate": ("sme_corporate", "other_corporate"),
}
_BANK_APPROACH = ["bank_id", "approach"]


def own_figures(banks: pl.DataFrame, credit: pl.DataFrame, rules: RuleSet) -> pl.DataFrame:
    """What no shock changes, for each bank that is both in `banks` and in the run's `credit`."""
    rows, rule = banks.to_dicts(), rules.operational
    registered = credit.select("bank_id", "provisions").unique()
    return (
        banks.with_columns(
            operational_rwa=pl.Series([12.5 * operational_charge(bank, rule) for bank in rows]),
            operational_method=pl.Series([method_of(bank, rule) for bank in rows]),
        )
        .join(registered, on="bank_id")
        .select(
            *("bank_id", "own_funds", "tier1", "operational_rwa", "operational_method"),
            col("market_rwa", "other_rwa").fill_null(0.0),
            provisions=pl.coalesce("eligible_provisions", "provisions"),
        )
    )


def capital_ratios(
    credit: pl.DataFrame, figures: pl.DataFrame, rules: RuleSet, as_of: date | None
) -> pl.DataFrame:
    """`credit` comes from `by_approach`, and `figures` from `own_figures`. CRR 92 and 159.

    A bank that gives no provisions has no shortfall, except that after a shock `credit` has
    `el_before`, and the rise since then is one: else a default, at a weight of 0, would pay.
    """
    capital = rules.capital
    provided = pl.coalesce("provisions", *({"el_before"} & set(credit.columns)))
    if capital.defaults_apart:
        on_defaults = col("provisions_defaulted").clip(upper_bound=provided)
        provided -= (on_defaults - col("el_defaulted")).clip(lower_bound=0)
    deducts = capital.shortfall_tier1 is not None and not rules.covers_expected_loss
    rest = col("other_rwa") + col("market_rwa") + col("operational_rwa")
    total, deducted = col("total_rwa"), col("irb_shortfall").fill_null(0.0)
    funds = col("own_funds") - deducted
    tier1 = col("tier1") - (capital.shortfall_tier1 or 0) * deducted
    return (
        credit.drop("provisions")
        .join(figures, on="bank_id", maintain_order="left")
        .with_columns(
            credit_rwa=col("rwa") + col("other_rwa"),
            total_rwa=floored(col("rwa") + rest, col("rwa_in_floor") + rest, rules, as_of),
            irb_shortfall=pl.when(deducts).then((col("el") - provided).clip(lower_bound=0)),
        )
        .with_columns(
            floor_rwa=total - (col("rwa") + rest),
            floor_binds=total > col("rwa") + rest,
            ratio=ratio_or_null(funds, total),
            tier1_ratio=ratio_or_null(tier1, total),
            surplus=funds - capital.ratio * total,
            tier1_surplus=tier1 - capital.tier1_ratio * total,
        )
    )


def solvency_table(
    sums: pl.DataFrame, figures: pl.DataFrame, rules: RuleSet, as_of: date | None
) -> pl.DataFrame:
    """The ratios, and the change from Basel I. Each part is worked out, and none is a remainder."""
    minimum, segment = rules.capital.ratio, col("segment")
    moved = minimum * (col("rwa") - col("rwa_basel1"))
    parts = {name: segment.is_in(segments) for name, segments in PORTFOLIOS.items()}
    parts["other_credit"] = ~pl.any_horizontal(parts.values())
    credit_changes = (
        by_approach(sums, KEYS, rules)
        .group_by(_BANK_APPROACH)
        .agg(moved.filter(rows).sum().alias(f"change_{name}") for name, rows in parts.items())
    )
    return (
        capital_ratios(by_approach(sums, ["bank_id"], rules), figures, rules, as_of)
        .join(credit_changes, on=_BANK_APPROACH, maintain_order="left")
        .with_columns(
            required_basel1=minimum * (col("rwa_basel1") + col("other_rwa") + col("market_rwa")),
            required=minimum * col("total_rwa"),
            change_operational=minimum * col("operational_rwa"),
            change_floor=minimum * col("floor_rwa"),
        )
        .with_columns(change=col("required") - col("required_basel1"))
        .select(*SOLVENCY.columns)
    )


def below_minimum(solvency: pl.DataFrame) -> dict[str, int]:
    """For each approach, how many banks are short of total or of Tier 1 capital."""
    short = pl.min_horizontal("surplus", "tier1_surplus") < 0
    return dict(solvency.group_by("approach", maintain_order=True).agg(short.sum()).rows())
