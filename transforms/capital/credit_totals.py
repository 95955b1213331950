"""What `stress` and `solvency` need of weighed rows: `tally_credit`, then `by_approach`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import ACTUAL, approaches_in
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

KEYS = ("bank_id", "segment")


def with_irb(approaches: Iterable[str]) -> list[str]:
    """Those that may have an expected loss."""
    return [approach for approach in approaches if approach != "sa"]


def _added(context: Context) -> list[str]:
    rwa = (f"rwa_{name}" for name in ("basel1", *context.approaches))
    return ["exposure", *rwa, *(f"el_{name}" for name in with_irb(context.approaches))]


def tallied_columns(context: Context) -> list[str]:
    """The stored ones that a tally reads, unless the floor gives unrated firms their own weight."""
    return [*KEYS, *_added(context), "provisions", "in_default"]


def tally_credit(
    weighed: pl.DataFrame,
    context: Context,
    keys: Sequence[str] = KEYS,
    others: Mapping[str, pl.Expr] | None = None,
) -> pl.DataFrame:
    """Exact sums of stored or newly weighed rows, and of any `others`."""
    amounts = {name: col(name) for name in _added(context)}
    amounts["rwa_in_floor"] = _rwa_in_floor(weighed, context)
    for name in with_irb(context.approaches):
        amounts[f"el_defaulted_{name}"] = pl.when("in_default").then(f"el_{name}")
    # Only provisions on a loan that has an expected loss can be set against that loss.
    for suffix, el in {
        "": "el_irb_a",
        **({"_actual": "el_actual"} if context.actual else {}),
    }.items():
        provisions = pl.when(col(el).is_not_null()).then("provisions")
        amounts[f"provisions{suffix}"] = provisions
        amounts[f"provisions_defaulted{suffix}"] = pl.when("in_default").then(provisions)
        amounts[f"rows_provisioned{suffix}"] = provisions.is_not_null().cast(pl.Float64)
    if context.actual:
        amounts["rows_in_irb"] = col("el_actual").is_not_null().cast(pl.Float64)
    return sum_by(weighed, keys, {**amounts, **(others or {})})


def by_approach(sums: pl.DataFrame, keys: Sequence[str], rules: RuleSet) -> pl.DataFrame:
    """Tallies in euros, a row for each of `keys` and each approach, in order."""
    totals = in_euros(add_up(sums.with_columns(whole=0), ["whole", *keys]))
    rows = pl.concat(
        totals.with_columns(approach=pl.lit(name), **_under(name, rules))
        for name in approaches_in(sums.columns)
    )
    capital = col("rwa") * rules.capital.ratio
    left_out = 0.0 if rules.covers_expected_loss else col("el").fill_null(0.0)
    return rows.sort("whole", *keys, maintain_order=True).with_columns(
        capital=capital,
        capital_with_el=capital + left_out,
        provisions=pl.when(col("rows_provisioned") > 0).then("provisions"),
    )


def _under(approach: str, rules: RuleSet) -> dict[str, pl.Expr]:
    """`provisions_elsewhere` are on loans that could be in IRB, and that the bank keeps in SA."""
    has_el = approach != "sa" and rules.irb is not None
    figures = {
        "rwa": col(f"rwa_{approach}"),
        "el": col(f"el_{approach}") if has_el else pl.lit(None, pl.Float64),
        "el_defaulted": col(f"el_defaulted_{approach}") if has_el else pl.lit(0.0),
        "provisions_elsewhere": pl.lit(0.0),
    }
    if approach == ACTUAL:
        own = ("provisions", "provisions_defaulted", "rows_provisioned")
        figures |= {name: col(f"{name}_actual") for name in own}
        figures["el"] = pl.when(col("rows_in_irb") > 0).then(figures["el"])
        figures["provisions_elsewhere"] = col("provisions") - col("provisions_actual")
    return figures


def _rwa_in_floor(weighed: pl.DataFrame, context: Context) -> pl.Expr:
    """Standardised RWA as the output floor counts them."""
    rules, weight = context.rules, unrated_weight(context.rules, context.transitions_at)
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
