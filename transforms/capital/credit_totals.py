"""What `stress` and `solvency` need of weighed rows: `tally_credit`, then `by_approach`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.output_floor import unrated_weight
from sme_impact.transforms.credit.borrowers import BORROWER_TOTALS
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.weigh import (
    Context,
    add_borrower_totals,
    register_of,
    risk_weights,
)

IRB = APPROACHES[1:]
KEYS = ("bank_id", "segment")

_ADDED = ["exposure", "rwa_basel1", *(f"rwa_{name}" for name in APPROACHES)]
_ADDED += [f"el_{name}" for name in IRB]

# The stored columns that a tally reads, unless the floor gives unrated firms a weight of their own.
TALLIED = [*KEYS, *_ADDED, "provisions", "in_default"]


def tally_credit(
    weighed: pl.DataFrame,
    context: Context,
    keys: Sequence[str] = KEYS,
    others: Mapping[str, pl.Expr] | None = None,
) -> pl.DataFrame:
    """Exact sums of stored or newly weighed rows, and of any `others`."""
    # Only provisions on a loan that has an expected loss can be set against that loss.
    provisions = pl.when(col("el_irb_a").is_not_null()).then("provisions")
    amounts = {
        **{name: col(name) for name in _ADDED},
        "rwa_in_floor": _rwa_in_floor(weighed, context),
        "provisions": provisions,
        "provisions_defaulted": pl.when("in_default").then(provisions),
        **{f"el_defaulted_{name}": pl.when("in_default").then(f"el_{name}") for name in IRB},
        "rows_provisioned": provisions.is_not_null().cast(pl.Float64),
    }
    return sum_by(weighed, keys, {**amounts, **(others or {})})


def by_approach(sums: pl.DataFrame, keys: Sequence[str], rules: RuleSet) -> pl.DataFrame:
    """Tallies in euros, a row for each of `keys` and each approach, in order."""
    totals = in_euros(add_up(sums.with_columns(whole=0), ["whole", *keys]))
    rows = pl.concat(
        totals.with_columns(
            approach=pl.lit(name),
            rwa=col(f"rwa_{name}"),
            el=col(f"el_{name}") if name in IRB and rules.irb else pl.lit(None, pl.Float64),
            el_defaulted=col(f"el_defaulted_{name}") if name in IRB else 0.0,
        )
        for name in APPROACHES
    )
    capital = col("rwa") * rules.capital.ratio
    left_out = 0.0 if rules.covers_expected_loss else col("el").fill_null(0.0)
    return rows.sort("whole", *keys, maintain_order=True).with_columns(
        capital=capital,
        capital_with_el=capital + left_out,
        provisions=pl.when(col("rows_provisioned") > 0).then("provisions"),
    )


def _rwa_in_floor(weighed: pl.DataFrame, context: Context) -> pl.Expr:
    """Standardised RWA as the output floor counts them."""
    rules, weight = context.rules, unrated_weight(context.rules, context.as_of)
    if weight is None or rules.sa is None:
        return col("rwa_sa")
    sound = col("step").is_null() & (col("pd_used") <= rules.figure("output_floor.unrated_pd"))
    places = weighed.select(sound.arg_true()).to_series()
    if places.is_empty():
        return col("rwa_sa")
    # Weighed again, since property, rank and the supporting factor still have their say.
    stored = not set(BORROWER_TOTALS) <= set(weighed.columns)
    totalled = add_borrower_totals(register_of(weighed), context) if stored else weighed
    sa = rules.sa.model_copy(update={"unrated": weight, "unrated_sme": None})
    lighter = risk_weights(
        totalled[places], replace(context, rules=rules.model_copy(update={"sa": sa}))
    )
    rwa = weighed["rwa_sa"].clone().scatter(places, lighter["rwa_sa"])
    return pl.min_horizontal("rwa_sa", pl.lit(rwa))


def all_banks(table: pl.DataFrame, amounts: Sequence[str]) -> pl.DataFrame:
    """A table by bank and approach, added up by approach. Amounts that are all null stay so."""
    return table.group_by("approach", maintain_order=True).agg(
        pl.when(col(name).count() > 0).then(pl.sum(name)).alias(name) for name in amounts
    )
