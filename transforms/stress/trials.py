"""The reverse test's trials: each is one bank at one PD multiplier."""

from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import IRB, tally_credit
from sme_impact.transforms.capital.output_floor import floor_cap
from sme_impact.transforms.credit.weigh import Context
from sme_impact.transforms.stress.shocks import SHOCKABLE_PD, multiply_pd

TRIAL = ["bank_id", "trial"]
# RWA fall fastest near a PD of 1: by 12.5 × the maturity adjustment, there under 1.1, for each
# euro that PD × LGD × EAD gains.
STEEPEST_FALL = 12.5 * 1.25


def rounds_of(trials: pl.DataFrame, size: int) -> list[pl.DataFrame]:
    """The trials in rounds, each with at most `size` for a bank."""
    number = pl.int_range(pl.len()).over("bank_id") // size
    return trials.with_columns(round=number).partition_by("round", include_key=False)


def at_trials(trials: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Each row once for each trial of its bank. Where that is once, no column is copied."""
    banks = rows.select("bank_id").with_row_index("row")
    pairs = banks.join(trials, "bank_id", maintain_order="left")
    if not pairs["row"].equals(banks["row"]):
        rows = rows[pairs["row"]]
    return multiply_pd(rows.hstack(pairs.drop("row", "bank_id")), col("pd_multiplier"))


def tally_trials(weighed: pl.DataFrame, context: Context) -> pl.DataFrame:
    # Unlike expected loss, this never drops to a best estimate on default.
    losses = {
        f"loss_{name}": col("pd_used") * col(f"lgd_{name}") * col(f"ead_{name}") for name in IRB
    }
    moving = (SHOCKABLE_PD > 0) & ~col("in_default") & col("in_scope")
    return tally_credit(weighed, context, TRIAL, losses | {"rows_moving": moving.cast(pl.Float64)})


def curve_point(rules: RuleSet, as_of: date | None) -> dict[str, pl.Expr]:
    """The fields of the search's `Point`, from a tallied trial that has its `excess`."""
    per_rwa = max(rules.capital.ratio, rules.capital.tier1_ratio)
    leeway = STEEPEST_FALL * rules.figure("irb.scaling") * per_rwa * (floor_cap(rules, as_of) or 1)
    loss = pl.when(col("approach") == "irb_f").then("loss_irb_f").otherwise("loss_irb_a")
    return {"excess": col("excess"), "leeway": leeway * loss, "moving": col("rows_moving") > 0}
