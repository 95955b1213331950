"""Sums that are the same whatever the order, partitions or thread count.

Adding floats depends on their order, so amounts are added as whole millionths of a euro.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

MILLIONTHS = 1_000_000
HALF_A_CENT = 0.005  # Less is rounding.
_INT64_ROOM = 2**62 / MILLIONTHS


def millionths(euros: pl.Expr, whole: type[pl.Int64 | pl.Int128] = pl.Int128) -> pl.Expr:
    """Whole millionths of a euro, which add up and compare exactly in any order."""
    return (euros * MILLIONTHS).round().cast(whole)


def at_most(amount: pl.Expr, bound: pl.Expr) -> pl.Expr:
    """Compare amounts as they are written: 70% of 100,000 is 70,000, which floats can miss."""
    return millionths(amount) <= millionths(bound)


def sum_by(rows: pl.DataFrame, keys: Sequence[str], amounts: Mapping[str, pl.Expr]) -> pl.DataFrame:
    """Count the rows (`exposures`) and add up each amount, in millionths, for each key."""
    values = rows.select_seq(*keys, **amounts)
    largest = max(values.select_seq(pl.col(*amounts).abs().sum()).row(0))
    # 64 bits are three times as fast as 128, and give the same sums where they have room.
    whole: type[pl.Int64 | pl.Int128] = pl.Int64 if largest < _INT64_ROOM else pl.Int128
    return (
        values.with_columns_seq(millionths(pl.col(*amounts), whole))
        .group_by(keys)
        .agg(pl.len().cast(pl.Int64).alias("exposures"), pl.col(*amounts).sum())
        .with_columns(pl.col(*amounts).cast(pl.Int128))
    )


def total_of_own_group(euros: pl.Series, groups: NDArray[np.intp]) -> pl.Series:
    """For each row, in euros, the sum over the rows with its number in `groups`."""
    amounts = euros.fill_null(0.0).to_numpy()
    whole = np.floor(amounts)  # NumPy adds in doubles, so euros and millionths are added apart.
    rest = np.bincount(groups, np.rint((amounts - whole) * MILLIONTHS))
    return pl.Series(((np.bincount(groups, whole) * MILLIONTHS + rest) / MILLIONTHS)[groups])


def add_up(sums: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Merge the rows of `sum_by` that share `keys`, which may be fewer than it had."""
    return sums.group_by(keys).agg(pl.col("exposures").sum(), pl.col(pl.Int128).sum())


def in_euros(sums: pl.DataFrame) -> pl.DataFrame:
    # Python rounds a quotient of integers once; Polars may multiply by a rounded reciprocal.
    return sums.with_columns(
        pl.Series(column.name, [None if n is None else n / MILLIONTHS for n in column], pl.Float64)
        for column in sums
        if column.dtype == pl.Int128
    )


def ratio_or_null(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    """Null, not NaN, where there is nothing to divide by."""
    return pl.when(bottom != 0).then(top / bottom)
