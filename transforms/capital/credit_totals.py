"""What `stress` and `solvency` need of weighed rows: `tally_credit`, then `by_approach`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import ACTUAL, APPROACHES, approaches_in
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.output_floor import unrated_weight
from sme_impact.transforms.credit.borrowers import BORROWER_TOTALS
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.weigh import Context, add_borrower_totals, register_of, risk_weights

KEYS = ("bank_id", "segment")

# Tallied as NAME_APPROACH, and 0 where a tally lacks them. A modelled loan is one under IRB.
_BY_APPROACH = (
    *("rwa", "rwa_in_floor", "el", "defaulted_el", "defaulted_provisions", "equity_el"),
    *("modelled_rows", "modelled_rwa", "modelled_provisions", "loss_counted"),
)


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
    share: pl.Series | None = None,
) -> pl.DataFrame:
    """Exact sums of stored or newly weighed rows, and of any `others`; or of a `share` of each."""
    amounts = {name: col(name) for name in (*_added(context), "provisions")}
    amounts["rwa_in_floor_sa"] = col("rwa_sa")
    relieved = _relieved_in_floor(weighed, context)
    for name in with_irb(context.approaches):
        modelled, equity = col(f"el_{name}").is_not_null(), col("segment") == "equity"
        provided = modelled & ~equity  # Equity is weighed net of its provisions.
        defaulted = provided & col("in_default")
        amounts |= {
            f"rwa_in_floor_{name}": pl.when(modelled).then(relieved).otherwise("rwa_sa"),
            f"defaulted_el_{name}": pl.when(defaulted).then(f"el_{name}"),
            f"defaulted_provisions_{name}": pl.when(defaulted).then("provisions"),
            f"modelled_rows_{name}": modelled.cast(pl.Float64),
            f"modelled_rwa_{name}": pl.when(modelled).then(f"rwa_{name}"),
            f"modelled_provisions_{name}": pl.when(provided).then("provisions"),
            f"equity_el_{name}": pl.when(equity).then(f"el_{name}"),
        }
    amounts |= others or {}
    if share is not None:
        amounts = {name: amount * share for name, amount in amounts.items()}
    return sum_by(weighed, keys, amounts)


def with_actual(sums: pl.DataFrame, of_banks: Mapping[str, str]) -> pl.DataFrame:
    """The tallies of a run that had no approaches, with each bank's own. By default it is SA."""
    if not of_banks:
        return sums
    own = col("bank_id").replace_strict(of_banks, default="sa", return_dtype=pl.String)

    def under_own(figure: str) -> pl.Expr:
        tallied = (name for name in APPROACHES if f"{figure}_{name}" in sums.columns)
        cases = (pl.when(own == name).then(f"{figure}_{name}") for name in tallied)
        return pl.coalesce(*cases, pl.lit(0, pl.Int128)).alias(f"{figure}_{ACTUAL}")

    figures = (name.removesuffix("_irb_a") for name in sums.columns if name.endswith("_irb_a"))
    return sums.with_columns(map(under_own, figures))


def by_approach(sums: pl.DataFrame, keys: Sequence[str], rules: RuleSet) -> pl.DataFrame:
    """Tallies in euros, a row for each of `keys` and each approach, in order.

    `loss` is what a stress booked, and `loss_counted` the part that capital or EL holds as well.
    """
    totals = in_euros(add_up(sums.with_columns(whole=0), ["whole", *keys]))

    def tallied(name: str) -> pl.Expr:
        return col(name) if name in totals.columns else pl.lit(0.0)

    rows = pl.concat(
        totals.with_columns(
            approach=pl.lit(approach),
            loss=tallied("loss"),
            **{name: tallied(f"{name}_{approach}") for name in _BY_APPROACH},
        )
        for approach in approaches_in(sums.columns)
    )
    capital = col("rwa") * rules.capital.ratio
    left_out = 0.0 if rules.covers_expected_loss else col("el")
    what_if = col("approach").is_in(with_irb(APPROACHES)) & (rules.irb is not None)
    modelled, by_rwa = col("modelled_rows") > 0, col("modelled_rwa") / col("rwa")
    return rows.sort("whole", *keys, maintain_order=True).with_columns(
        capital=capital,
        capital_with_el=capital + left_out + (col("loss") - col("loss_counted")),
        el=pl.when(what_if | modelled).then("el"),
        modelled_share=pl.when(col("rwa") > 0).then(by_rwa).otherwise(modelled),
    )


def _relieved_in_floor(weighed: pl.DataFrame, context: Context) -> pl.Expr:
    """Standardised RWA as the output floor counts those of a loan under IRB. CRR3 465(3)."""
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
    only_sa = rules.model_copy(update={"sa": sa, "irb": None})
    lighter = risk_weights(totalled[places], replace(context, rules=only_sa, labelled=False))
    rwa = weighed["rwa_sa"].clone().scatter(places, lighter["rwa_sa"])
    return pl.min_horizontal("rwa_sa", pl.lit(rwa))


def all_banks(table: pl.DataFrame, amounts: Sequence[str]) -> pl.DataFrame:
    """A table by bank and approach, added up by approach. Amounts that are all null stay so."""
    return table.group_by("approach", maintain_order=True).agg(
        pl.when(col(name).count() > 0).then(pl.sum(name)).alias(name) for name in amounts
    )


def book_figures(sums: pl.DataFrame, rules: RuleSet) -> pl.DataFrame:
    """What the register tells of each bank. With no approaches, any bank may be `modelled`."""
    credit = by_approach(sums, ["bank_id"], rules)
    known = ACTUAL in credit["approach"]
    outside = by_approach(sums.filter(segment="out_of_scope"), ["bank_id"], rules)
    unweighed = outside.filter(approach="sa").select("bank_id", unweighed="exposure")
    modelled = col("modelled_rows") > 0
    banks = credit.filter(approach=ACTUAL if known else "irb_a").select(
        "bank_id", "exposure", "rwa_sa", "provisions", modelled=modelled, uses_irb=modelled & known
    )
    return banks.join(unweighed, "bank_id", "left").with_columns(col("unweighed").fill_null(0.0))
