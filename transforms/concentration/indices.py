"""The Herfindahl-Hirschman index, the granularity adjustment, and the largest groups."""

import math

import polars as pl
from polars import col
from scipy.special import gammaincinv

from sme_impact.schemas.analyses.concentration import GROUP
from sme_impact.transforms.concentration.book import AT_BANK
from sme_impact.transforms.exact import MILLIONTHS, add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.parties import KIND

# Gordy and Lütkebohmert's figures: the factor's precision, and how much a loan's LGD varies.
XI, GAMMA = 0.25, 0.25
MOST_AT_BANK, MOST_IN_SYSTEM = 10, 20

_EAD, _BORROWERS = col("ead"), col("borrowers")


def delta(quantile: float) -> float:
    """For a gamma factor of mean 1 and variance 1 / XI."""
    factor = float(gammaincinv(XI, quantile)) / XI
    return (factor - 1) * (XI + (1 - XI) / factor)


def tally_groups(loans: pl.DataFrame) -> pl.DataFrame:
    """Exact sums for each group of `performing` loans."""
    amounts = {name: col(name) for name in ("ead", "loss", "irb_capital")}
    amounts |= {"el": col("pd") * col("loss"), "in_irb": _EAD * ~col("outside_irb")}
    return sum_by(loans, [*AT_BANK, "borrowers"], amounts)


def bank_indices(groups: pl.DataFrame, quantile: float) -> pl.DataFrame:
    """A row for each bank of `tally_groups` that has any EAD.

    The adjustment is Gordy and Lütkebohmert's simplified one (2007), times the bank's EAD.
    """
    capital = col("irb_capital")
    severity = (1 - GAMMA) * col("loss") + GAMMA * col("in_irb")
    added = severity * (delta(quantile) * (capital + col("el")) - capital) / _BORROWERS
    banks = (
        groups.filter(_EAD > 0)
        .with_columns(col(pl.Int128).cast(pl.Float64) / MILLIONTHS)
        .group_by("bank_id")
        .agg(
            "ead",
            "irb_capital",
            squares=_EAD * _EAD / _BORROWERS,
            added=added,
            largest=(_EAD / _BORROWERS).max(),
            borrowers=_BORROWERS.filter(_BORROWERS.is_finite()).sum().cast(pl.Int64),
        )
        .pipe(_summed)
    )
    hhi, adjustment = col("squares") / (_EAD * _EAD), ratio_or_null(col("added"), 2 * capital)
    return banks.with_columns(
        hhi=hhi,
        effective_borrowers=ratio_or_null(pl.lit(1.0), hhi),
        largest_share=col("largest") / _EAD,
        granularity_adjustment=adjustment,
        granularity_share=adjustment / capital,
    )


def tally_values(loans: pl.DataFrame, column: str, values: pl.Expr) -> pl.DataFrame:
    """Exact sums for each value of a column."""
    rows = loans.select("bank_id", "ead", column=pl.lit(column), value=values.cast(pl.String))
    return sum_by(rows, ["bank_id", "column", "value"], {"ead": _EAD})


def column_indices(sums: pl.DataFrame) -> pl.DataFrame:
    """A row for each bank and column of `tally_values`. EAD with no value is no part of the HHI."""
    known = col("value").is_not_null()
    banks = (
        in_euros(add_up(sums, ["bank_id", "column", "value"]))
        .filter(_EAD > 0)
        .sort("ead", "value", descending=[True, False])
        .group_by("bank_id", "column")
        .agg(
            _EAD.filter(known),
            squares=(_EAD * _EAD).filter(known),
            whole=_EAD,
            unknown=_EAD.filter(~known),
            largest=col("value").filter(known).first(),
            most=_EAD.filter(known).first(),
        )
        .pipe(_summed)
    )
    hhi = ratio_or_null(col("squares"), _EAD * _EAD)
    return banks.sort("bank_id", "column").with_columns(
        hhi=hhi,
        effective_number=1 / hhi,
        largest_share=col("most") / _EAD,
        unknown_share=col("unknown") / col("whole"),
    )


def largest_groups(groups: pl.DataFrame, banks: pl.DataFrame) -> pl.DataFrame:
    """`banks` are the `bank_indices`. A pool is no group."""
    named = groups.filter(col("group_kind") != "pool", _EAD > 0)
    largest = [_largest(each, MOST_AT_BANK) for each in named.partition_by("bank_id")]
    return (
        in_euros(pl.concat([named.clear(), *largest]))
        .join(banks.select("bank_id", whole="ead"), "bank_id", maintain_order="left")
        .with_columns(share=_EAD / col("whole"))
        .sort("bank_id", maintain_order=True)
    )


def system_groups(groups: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
    """A borrower that stands alone at one bank joins its group, if the others agree on one."""
    agreed = members.unique(["borrower_id", "group_used"]).unique("borrower_id", keep="none")
    borrower, group = (pl.lit(name, KIND) for name in ("borrower", "group"))
    kind = pl.when(col("group_used").is_null()).then("group_kind").otherwise(group)
    group_of = agreed.select("group_used", group_kind=borrower, group_id="borrower_id")
    sums = (
        groups.filter(col("group_kind").is_in(["group", "borrower"]), _EAD > 0)
        .select(*AT_BANK, "ead")
        .join(group_of, list(GROUP), "left")
        .with_columns(group_kind=kind, group_id=pl.coalesce("group_used", "group_id"))
    )
    largest = _largest(sums.group_by(*GROUP).agg(_EAD.sum()), MOST_IN_SYSTEM)
    lenders = sums.join(largest, list(GROUP), "semi").group_by(*GROUP)
    banks = lenders.agg(banks=col("bank_id").n_unique())
    found = largest.join(banks, list(GROUP), maintain_order="left")
    return in_euros(found).with_columns(share=_EAD / (groups["ead"].sum() / MILLIONTHS))


def _largest(groups: pl.DataFrame, most: int) -> pl.DataFrame:
    order = [True, False, False]
    return groups.lazy().sort("ead", *GROUP, descending=order).head(most).collect()


def _summed(frame: pl.DataFrame) -> pl.DataFrame:
    """Add up each list. Squares outgrow `millionths`, and `fsum` too is blind to order."""
    return frame.with_columns(
        pl.Series(cells.name, [math.fsum(each.to_list()) for each in cells], pl.Float64)
        for cells in frame
        if cells.dtype == pl.List
    )
