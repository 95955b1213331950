"""What a loan's expected credit loss rests on. It is the same under every approach."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import LENT, OPTIONAL
from sme_impact.schemas.table import complete
from sme_impact.transforms.stress.losses import price_default
from sme_impact.transforms.weigh import Context, register_of

ESTIMATED = col("estimated")  # Somebody owes it, and it has a PD. The rest keep their provisions.
LONGEST = 50  # Years.

_IS_DEBT = col("asset_kind").fill_null("loan").is_in([*LENT, "covered_bond"])
# With a hair's allowance, since 3 × 0.1 is above 0.3 in floats.
_TREBLED = col("pd").gt(0) & (col("pd") >= 3 * col("origination_pd") * (1 - 1e-12))
_WEAKENED = pl.coalesce(col("stage") != "1", (col("days_past_due") > 30) | _TREBLED)


def loan_terms(results: pl.DataFrame, contexts: Sequence[Context]) -> pl.DataFrame:
    """A row for each of the stored `results`. `contexts` are those of `price_default`."""
    prices = price_default(register_of(results), contexts)
    own_lgd = pl.coalesce(pl.when("in_default").then("elbe"), "effective_lgd", "lgd")
    stage = pl.when("in_default").then(3).when(_WEAKENED).then(2).otherwise(1)
    converted = col("drawn") + col("undrawn").fill_null(0.0) * col("ccf").fill_null(0.5)
    rows = complete(results, OPTIONAL).with_columns(
        pd=pl.when("in_default").then(1.0).otherwise(prices["pd"])
    )
    terms = rows.select(
        *("bank_id", "exposure_id", "exposure", "provisions", "pd"),
        stage=pl.when(_IS_DEBT).then(stage).cast(pl.Int64),
        lgd=pl.coalesce(own_lgd, prices["lgd_at_risk"]),
        riskless=prices["riskless"].fill_null(0.0),
        at_risk=converted * (1 - prices["riskless"].fill_null(0.0)),
        maturity=col("maturity").fill_null(contexts[0].rules.assumptions.maturity).clip(1, LONGEST),
        interest_rate=col("interest_rate").fill_null(0.0),
        repayment=col("repayment").fill_null("bullet"),
        assumed_lgd=own_lgd.is_null(),
        assumed_maturity=col("maturity").is_null() & ~col("in_default"),
        assumed_interest_rate=col("interest_rate").is_null() & ~col("in_default"),
        assumed_repayment=col("repayment").is_null() & ~col("in_default"),
        has_staging=pl.any_horizontal(
            col("stage", "days_past_due", "origination_pd").is_not_null()
        ),
    )
    estimated = pl.all_horizontal(col("stage", "pd", "lgd").is_not_null())
    return terms.with_columns(col("^assumed_.*$") & estimated, estimated=estimated)


def tally_terms(terms: pl.DataFrame) -> pl.DataFrame:
    """By bank, how many loans lack each fact, and how many have any that shows their stage."""
    lacks_pd = col("stage").is_not_null() & ~ESTIMATED
    return terms.group_by("bank_id").agg(
        col("^assumed_.*$", "has_staging").sum(),
        no_pd=lacks_pd.sum(),
        without_pd=col("exposure").filter(lacks_pd).sum(),
        performing=(col("stage") < 3).sum(),
    )
