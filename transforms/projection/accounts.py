"""From the loans' losses to each bank's impairments, profit, tax and dividends."""

from collections.abc import Mapping, Sequence

import polars as pl
from polars import col

from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null
from sme_impact.transforms.projection.book import SLICE

TAX_RATE = 0.3  # Where a bank gives none. It is that of the EBA's stress test.


def impairments(losses: pl.DataFrame, banks: pl.DataFrame) -> pl.DataFrame:
    """For each SLICE and year. `banks` have their `booked` provisions.

    A bank's catch-up falls on its loans in proportion to their gaps, or with none to their ECL.
    """
    rows = in_euros(add_up(losses, [*SLICE, "year"])).sort("year", *SLICE)
    rows = rows.join(banks.select("bank_id", "booked"), "bank_id", maintain_order="left")

    def of_bank(amount: pl.Expr) -> pl.Expr:
        return amount.filter(col("year") == 0).sum().over("bank_id")

    weight = pl.when(of_bank(col("gap")) > 0).then("gap").otherwise("ecl")
    lacking = (of_bank(col("ecl")) - col("booked")).clip(lower_bound=0)
    rows = rows.with_columns(weight=weight)
    share = ratio_or_null(col("weight").first().over(SLICE), of_bank(col("weight")))
    catch_up = pl.when(year=1).then(lacking * share).fill_null(0.0)
    rise = col("ecl").diff().over(SLICE).fill_null(0.0)
    return rows.with_columns(catch_up=catch_up, impairment=rise + catch_up)


def accounts(
    impaired: pl.DataFrame,
    banks: pl.DataFrame,
    cuts: Sequence[float],
    severity: Mapping[str, float],
) -> pl.DataFrame:
    """For each bank and year, with what it has `retained` since the opening."""
    sme = col("counts_as_sme")
    rows = impaired.group_by("bank_id", "year", maintain_order=True).agg(
        col("impairment", "catch_up", "stage1", "stage2", "stage3").sum(),
        sme_impairment=col("impairment").filter(sme).sum(),
        sme_catch_up=col("catch_up").filter(sme).sum(),
    )
    own = banks.select("bank_id", "booked", "pre_provision_profit", "payout", "tax_rate")
    cut = pl.lit(pl.Series([0.0, *cuts], dtype=pl.Float64)).gather(col("year"))
    times = pl.when(cut > 0).then(col("bank_id").replace_strict(severity)).otherwise(1.0)
    usual, result = col("pre_provision_profit"), col("profit") - col("impairment")
    staged = pl.sum_horizontal("stage1", "stage2", "stage3")
    return (
        rows.join(own, "bank_id", maintain_order="left")
        .with_columns(
            profit=pl.when(year=0).then(0.0).otherwise(usual - cut * times * usual.abs()),
            provisions=col("booked") + col("impairment").cum_sum().over("bank_id"),
            **{f"stage{n}_share": ratio_or_null(col(f"stage{n}"), staged) for n in (1, 2, 3)},
        )
        .with_columns(tax=col("tax_rate").fill_null(TAX_RATE) * result.clip(lower_bound=0))
        .with_columns(dividends=col("payout") * (result - col("tax")).clip(lower_bound=0))
        .with_columns(retained=(result - col("tax") - col("dividends")).cum_sum().over("bank_id"))
    )


def split_by(impaired: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The projected years' impairments, for each bank and value of `keys`."""
    rows = impaired.filter(col("year") > 0).group_by("bank_id", *keys, "year")
    return rows.agg(
        col("exposure", "impairment", "catch_up").sum(),
        sme_impairment=col("impairment").filter("counts_as_sme").sum(),
    ).sort(
        "bank_id", *keys, "year", descending=[False, *(k == "counts_as_sme" for k in keys), False]
    )
