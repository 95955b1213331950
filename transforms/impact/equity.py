"""What a reform does to equity holdings, in each year of their transition."""

from dataclasses import replace
from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.analyses.impact import IMPACT_EQUITY
from sme_impact.transforms.approaches import row_per_approach
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.slices import in_order
from sme_impact.transforms.weigh import Context, Reweigher


def tally_equity(register: pl.DataFrame, opening: Context, closing: Context) -> pl.DataFrame:
    """Exact sums by bank and year. Empty unless the reform phases in the weight of some equity."""
    steps = closing.rules.figure("equity.general")
    is_phased = isinstance(steps, dict) and closing.rules.equity != opening.rules.equity
    if not is_phased or (held := register.filter(asset_kind="equity")).is_empty():
        return pl.DataFrame()
    holdings = Reweigher(held)

    def rwa(context: Context, year: int) -> pl.DataFrame:
        dated = replace(context, labelled=False, banks=None, rules_date=date(year, 12, 31))
        return holdings.weigh(dated).select(f"rwa_{name}" for name in context.approaches)

    years = pl.concat(
        rwa(closing, year).with_columns(
            *rwa(opening, year).rename(lambda name: name.replace("rwa", "rwa_before")),
            *held["bank_id", "drawn"],
            year=pl.lit(year, pl.Int64),
        )
        for year in range(min(steps), max(steps) + 1)
    )
    keys = ["bank_id", "year"]
    return sum_by(years, keys, {name: col(name) for name in years.drop(keys).columns})


def equity_table(sums: pl.DataFrame, capital_ratio: float) -> pl.DataFrame:
    if sums.is_empty():
        return IMPACT_EQUITY.empty().drop("reform")
    rows = row_per_approach(in_euros(add_up(sums, ["bank_id", "year"])), "rwa", "rwa_before")
    rows = rows.with_columns(capital=capital_ratio * (col("rwa") - col("rwa_before")))
    return in_order(rows, "year", "bank_id", "approach")
