"""Each bank's capital ratios year by year, why they move, and when they fall short."""

from collections.abc import Sequence
from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.analyses.projection import CAUSES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import by_approach
from sme_impact.transforms.capital.solvency import BANK_APPROACH, LEAST_SURPLUS, capital_ratios
from sme_impact.transforms.exact import ratio_or_null
from sme_impact.transforms.slices import in_order

SURPLUS = col("buffers_surplus")  # Negative where a bank falls short of anything.


def capital_path(
    credit: Sequence[pl.DataFrame],
    accounts: pl.DataFrame,
    figures: pl.DataFrame,
    rules: RuleSet,
    dates: Sequence[date | None],
) -> pl.DataFrame:
    """`credit` and `dates` have an entry for the opening and each year. `figures` are own ones."""
    opening = by_approach(credit[0], ["bank_id"], rules)
    years = []
    for year, (sums, day) in enumerate(zip(credit, dates, strict=True)):
        booked = accounts.filter(year=year)
        weighed, own = opening, figures
        if year:
            weighed = _at_least_opening(by_approach(sums, ["bank_id"], rules), opening, rules)
            own = figures.join(booked, "bank_id").with_columns(
                col("own_funds", "tier1", "cet1") + col("retained"),
                eligible_provisions="provisions",
            )
        ratios = _ratios(weighed, own.select(figures.columns), rules, day)
        years.append(booked.join(ratios, "bank_id"))
    return in_order(pl.concat(years), *BANK_APPROACH, "year")


def _at_least_opening(credit: pl.DataFrame, opening: pl.DataFrame, rules: RuleSet) -> pl.DataFrame:
    """Else defaults would free capital. The overlay stays shared between SA and IRB as it was."""
    before = opening.select(*BANK_APPROACH, "rwa", "rwa_in_floor", "modelled_share")
    provided = 12.5 * col("loss_counted") if rules.covers_expected_loss else 0.0
    return credit.join(before, BANK_APPROACH, suffix="_before").with_columns(
        rwa=pl.max_horizontal(col("rwa") - provided, "rwa_before"),
        rwa_in_floor=pl.max_horizontal("rwa_in_floor", "rwa_in_floor_before"),
        modelled_share="modelled_share_before",
        loss_counted=0.0,
    )


def _ratios(
    credit: pl.DataFrame, figures: pl.DataFrame, rules: RuleSet, day: date | None
) -> pl.DataFrame:
    least = pl.min_horizontal("overall_surplus", "leverage_surplus")
    unbuffered = capital_ratios(credit, figures.with_columns(buffers=0.0), rules, day)
    deduction = (rules.capital.shortfall_tier1 or 0) * col("irb_shortfall").fill_null(0.0)
    return capital_ratios(credit, figures, rules, day).select(
        *BANK_APPROACH,
        *("el", "irb_shortfall", "credit_rwa", "market_rwa", "floor_rwa", "total_rwa"),
        *("ratio", "tier1_ratio", "leverage_ratio", "cet1_ratio"),
        cet1_deduction=deduction,
        cet1=col("cet1") - deduction,
        cet1_required=col("cet1_ratio") - ratio_or_null(least, col("total_rwa")),
        minimum_surplus=LEAST_SURPLUS,
        pillar2_surplus=unbuffered.select(least).to_series(),
        buffers_surplus=least,
    )


def waterfall(path: pl.DataFrame) -> pl.DataFrame:
    """Capital moves first, over the opening RWA; then credit RWA, market RWA and the floor."""

    def so_far(amount: pl.Expr) -> pl.Expr:
        return amount.cum_sum().over(BANK_APPROACH)

    def opening(name: str) -> pl.Expr:
        return col(name).first().over(BANK_APPROACH)

    def over(rwa: pl.Expr) -> pl.Expr:
        return ratio_or_null(col("cet1"), rwa)

    on_sme = col("sme_impairment") - col("sme_catch_up")
    euros = {
        "profit": so_far(col("profit")),
        "sme_impairment": -so_far(on_sme),
        "other_impairment": -so_far(col("impairment") - col("catch_up") - on_sme),
        **{name: -so_far(col(name)) for name in ("catch_up", "tax", "dividends")},
        "irb_shortfall": opening("cet1_deduction") - col("cet1_deduction"),
    }
    points = {name: ratio_or_null(amount, opening("total_rwa")) for name, amount in euros.items()}
    reweighed = opening("total_rwa")
    for name in ("credit_rwa", "market_rwa"):
        before, reweighed = reweighed, reweighed + col(name) - opening(name)
        points[name] = over(reweighed) - over(before)
    points["output_floor"] = over(col("total_rwa")) - over(reweighed)
    steps = (
        path.select(
            *BANK_APPROACH,
            "year",
            step=pl.lit(name),
            cet1=euros.get(name, pl.lit(0.0)) + 0.0,
            cet1_ratio=points[name] + 0.0,
        )
        for name in CAUSES
    )
    return in_order(
        pl.concat(steps).filter(col("year") > col("year").min()), *BANK_APPROACH, "year"
    )


def tightest(path: pl.DataFrame) -> pl.DataFrame:
    """For each bank and approach, the year in which it has least to spare."""
    return path.filter((SURPLUS.rank("ordinal") == 1).over(BANK_APPROACH))


def shortfalls(path: pl.DataFrame) -> pl.DataFrame:
    """Each bank that falls short: since when, by how much at most, and of what."""
    first = path.filter(SURPLUS < 0).group_by(BANK_APPROACH).agg(since=col("year").min())
    lacks = {f"{name}_surplus": name for name in ("minimum", "pillar2", "buffers")}
    deepest = path.group_by(BANK_APPROACH).agg((-col(*lacks).min()).clip(lower_bound=0))
    worst = tightest(path).select(*BANK_APPROACH, "year").join(first, BANK_APPROACH)
    return in_order(worst.join(deepest.rename(lacks), BANK_APPROACH), *BANK_APPROACH)
