"""Each loan's cause: every change that gives the bank's figure, and none that does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import polars as pl
from polars import col

from sme_impact.schemas.analyses.reconcile import (
    EQUAL,
    LOANS,
    NOT_REPORTED,
    OR,
    OUT_OF_SCOPE,
    TOTALS,
    UNEXPLAINED,
)
from sme_impact.transforms.approaches import under_own_approach
from sme_impact.transforms.exact import HALF_A_CENT, add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.reconcile.changes import Trial, rwa_after
from sme_impact.transforms.weigh import Context, add_borrower_totals, register_of

_REPORTED, _CAUSE = col("reported_rwa"), col("cause")
# How a loan's RWA compares, in the order in which they are shown.
STATUSES = ("matched", "explained", "unexplained", "not_compared")
_STATUS_OF = {EQUAL: "matched", UNEXPLAINED: "unexplained"}
_STATUS_OF |= dict.fromkeys((NOT_REPORTED, OUT_OF_SCOPE), "not_compared")
STATUS = _CAUSE.replace_strict(_STATUS_OF, default="explained", return_dtype=pl.Enum(STATUSES))


@dataclass(frozen=True)
class Tolerance:
    """Two figures agree within a `share` of the first, or within `euros`."""

    share: float
    euros: float

    def agree(self, one: pl.Expr, other: pl.Expr) -> pl.Expr:
        return (one - other).abs() <= (one * self.share).clip(lower_bound=self.euros + 1e-6)

    def explains(self, after: pl.Expr) -> pl.Expr:
        """Rounding may not do the explaining: in millions, most loans are within a euro of 0."""
        close = (_REPORTED - after).abs() <= (_REPORTED / 10).clip(lower_bound=HALF_A_CENT)
        vanishes = (_REPORTED == 0) & (after > 0)
        return self.agree(_REPORTED, after) & close & ~vanishes & ~self.agree(col("rwa"), after)


def reconciled(
    results: pl.DataFrame,
    approach: pl.Expr,
    context: Context,
    trials: Sequence[Trial],
    tolerance: Tolerance,
) -> pl.DataFrame:
    """A partition of stored results as the table LOANS."""
    results = results.with_row_index("loan").with_columns(approach=approach.cast(pl.String))
    loans = results.with_columns(
        col("flags").cast(pl.List(pl.String)),
        *(under_own_approach(name, col("approach")).alias(name) for name in ("ead", "rwa")),
    )
    differs = loans.select(~tolerance.agree(col("rwa"), _REPORTED)).to_series().fill_null(False)
    stored = loans.filter(differs)

    # A loan is changed alone, but its borrower's totals come from the whole partition.
    @cache
    def totalled(in_context: int) -> pl.DataFrame:
        return add_borrower_totals(register_of(results), contexts[in_context]).filter(differs)

    contexts = [context, *(t.context for t in trials if t.candidate.previous and t.context)]
    fits = [pl.DataFrame(schema={"loan": pl.UInt32, "cause": pl.String, "says": pl.String})]
    for trial in trials if stored.height else ():
        after = rwa_after(trial, stored, totalled(int(trial.candidate.previous)))
        fits.append(_fitting(trial, after, stored, tolerance))
    causes = (
        pl.concat(fits)
        .unique(["loan", "cause"], keep="first", maintain_order=True)
        .group_by("loan")
        .agg(_CAUSE.str.join(OR), explanation=col("says").str.join(" Or: "))
    )
    cause = pl.coalesce(
        pl.when(col("rwa").is_null()).then(pl.lit(OUT_OF_SCOPE)),
        pl.when(_REPORTED.is_null()).then(pl.lit(NOT_REPORTED)),
        pl.when(~differs).then(pl.lit(EQUAL)),
        _CAUSE,
        pl.lit(UNEXPLAINED),
    )
    loans = loans.select("loan", *(name for name in LOANS.columns if name in loans.columns))
    found = loans.join(causes, "loan", "left", maintain_order="left")
    return LOANS.conform(found.with_columns(cause=cause, difference=_REPORTED - col("rwa")))


def _fitting(
    trial: Trial, after: pl.DataFrame, stored: pl.DataFrame, tolerance: Tolerance
) -> pl.DataFrame:
    found = after.join(stored.select("loan", "rwa", _REPORTED), "loan", maintain_order="left")
    named = pl.lit(": ") + col("protection_id").str.join(OR).replace("", None)
    loans = found.filter(tolerance.explains(col("after"))).group_by("loan").agg(named=named.first())
    says = pl.lit(trial.candidate.says) + col("named").fill_null("") + "."
    return loans.select("loan", cause=pl.lit(trial.candidate.cause), says=says)


def tally_causes(loans: pl.DataFrame) -> pl.DataFrame:
    """Exact sums, for `totals_table`."""
    amounts = {name: col(name) for name in ("reported_rwa", "rwa", "difference")}
    gross = col("difference").abs()
    return sum_by(loans, TOTALS.key, amounts | {"gross_difference": gross})


def totals_table(sums: pl.DataFrame) -> pl.DataFrame:
    """Each bank's equal loans come first, then its largest causes."""
    totals = in_euros(add_up(sums, TOTALS.key)).with_columns(
        pl.when(STATUS != "not_compared").then(col("difference", "gross_difference")),
        pl.when(_CAUSE != NOT_REPORTED).then(_REPORTED),
        pl.when(_CAUSE != OUT_OF_SCOPE).then("rwa"),
    )
    return TOTALS.conform(totals.sort("bank_id", STATUS, -col("gross_difference"), "cause"))


def by_cause(totals: pl.DataFrame) -> pl.DataFrame:
    """All the banks together."""
    amounts = col("exposures", "reported_rwa", "rwa", "difference", "gross_difference")
    sums = totals.group_by("cause").agg(pl.when(amounts.count() > 0).then(amounts.sum()))
    return sums.sort(STATUS, -col("gross_difference"), "cause")


def shares(totals: pl.DataFrame) -> pl.DataFrame:
    """Each bank's RWA, and the share of ours that had each of STATUSES.

    Ours is the base, since a figure in other units would swamp the bank's.
    """
    rwa = col("rwa")
    return totals.group_by("bank_id", maintain_order=True).agg(
        col("reported_rwa", "rwa", "difference").sum(),
        **{each: ratio_or_null(rwa.filter(STATUS.eq(each)).sum(), rwa.sum()) for each in STATUSES},
        left=col("gross_difference").filter(_CAUSE == UNEXPLAINED).sum(),
    )
