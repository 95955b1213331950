"""A scheme in which a state at 0% guarantees a share of each eligible loan."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
from polars import col

from sme_impact.schemas.analyses.impact import SCHEME
from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.register import LENT, OPTIONAL
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.projection.terms import loan_terms
from sme_impact.transforms.slices import Where, in_slice
from sme_impact.transforms.weigh import Context, register_of

_OWED = col("drawn") + col("undrawn").fill_null(0.0)
_ON_ROW = ("guaranteed_amount", "guaranteed_share")


@dataclass(frozen=True)
class Scheme:
    share: float
    portfolio: pl.Expr
    slices: Sequence[Where]  # A loan must be in them all.

    def eligible(self, results: pl.DataFrame) -> pl.Series:
        """Performing loans that have no guarantee."""
        guaranteed = pl.any_horizontal(col(*_ON_ROW) > 0).fill_null(False)
        if PROTECTIONS in results.columns:
            is_guarantee = pl.element().struct.field("type").cast(pl.String) == GUARANTEE
            guaranteed |= col(PROTECTIONS).list.eval(is_guarantee).list.any().fill_null(False)
        is_loan = col("asset_kind").fill_null("loan").is_in(LENT)
        rows = complete(results, OPTIONAL)
        slices = (in_slice(rows, each) for each in self.slices)
        tests = (self.portfolio, *slices, is_loan, _OWED > 0, ~col("in_default"), ~guaranteed)
        return rows.select(pl.all_horizontal(tests)).to_series()

    def guaranteed(self, results: pl.DataFrame) -> pl.DataFrame:
        """Stored results in, and out the register under the scheme."""
        eligible = pl.lit(self.eligible(results))
        terms: dict[str, object] = {n: None for n in OPTIONAL if n.startswith("guarant")}
        terms |= {"guaranteed_share": self.share, "guarantor_type": "sovereign"}
        terms["guarantor_zero_weight"] = True
        return complete(register_of(results), OPTIONAL).with_columns(
            pl.when(eligible).then(pl.lit(value)).otherwise(name).alias(name)
            for name, value in terms.items()
        )

    def tally(self, results: pl.DataFrame, estimating: Sequence[Context]) -> pl.DataFrame:
        """Exact sums by bank of what is eligible, as if all of it were guaranteed."""
        terms = loan_terms(results, estimating).with_columns(owed=results.select(_OWED).to_series())
        amounts = {
            "guaranteed": col("owed"),
            "expected_loss": col("pd") * col("lgd") * col("at_risk"),
        }
        amounts["without_pd"] = pl.when(col("pd").is_null()).then("owed")
        return sum_by(terms.filter(self.eligible(results)), ["bank_id"], amounts)


def eligible_amounts(sums: pl.DataFrame) -> pl.DataFrame:
    return in_euros(add_up(sums, ["bank_id"]))


def guarantee_table(steps: pl.DataFrame, eligible: pl.DataFrame, share: float) -> pl.DataFrame:
    """`steps` are by bank and approach."""
    freed = steps.filter(step=SCHEME).select(
        "bank_id", "approach", capital_freed=0 - col("capital")
    )
    rows = freed.join(eligible, "bank_id", "left", maintain_order="left").fill_null(0)
    return rows.with_columns(col("guaranteed", "expected_loss") * share)
