"""The reverse test's search for the smallest PD multiplier that takes a bank to a level.

Weights fall at high PDs, but only so fast. So a point that is well short of the level clears a
stretch before it, and a stretch that is not cleared is halved and tried again.
A trial is one bank at one multiplier.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from itertools import count, pairwise
from typing import NamedTuple

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import ACTUAL, approaches_in
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.credit_totals import tally_credit, with_irb
from sme_impact.transforms.capital.output_floor import floor_cap
from sme_impact.transforms.credit.irb.formulas import IRB_APPROACHES
from sme_impact.transforms.stress.losses import booked
from sme_impact.transforms.stress.shocks import SHOCKABLE_PD, multiply_pd
from sme_impact.transforms.weigh import Context

ONE = 1000  # Multipliers are whole thousandths.
_LARGEST = 10**9 * ONE
_NARROWEST = 1.02  # No crest is sought between two multipliers within 2% of each other.
_ROUNDS_OF_GUESSING = 4

TRIAL = ["bank_id", "trial"]
# RWA fall fastest near a PD of 1: by 12.5 × the maturity adjustment, there under 1.1, for each
# euro that PD × LGD × EAD gains.
STEEPEST_FALL = 12.5 * 1.25


class Point(NamedTuple):
    excess: float  # Over the level: 0 or more where it is reached.
    leeway: float  # Rises with the multiplier, by at least as much as `excess` can fall.
    moving: bool  # False once every PD that can rise has reached 1.


Curve = Mapping[int, Point]


def first_reached(curve: Curve) -> int | None:
    return min((at for at, point in curve.items() if point.excess >= 0), default=None)


def next_trials(curve: Curve, rounds: int) -> set[int]:
    """The multipliers to try next, after so many `rounds`. With none, `first_reached` stands."""
    if not curve:
        return {ONE, 2 * ONE, 4 * ONE}
    first = first_reached(curve)
    short = sorted(at for at in curve if first is None or at < first)
    trials = {
        _halfway(low, high)
        for low, high in pairwise(short)
        if high > low * _NARROWEST
        and curve[high].excess + curve[high].leeway - curve[low].leeway >= 0
    }
    if first is None:
        if curve[short[-1]].moving and short[-1] < _LARGEST:
            trials |= {short[-1] * 2**doublings for doublings in range(1, 3 * rounds + 1)}
    elif short and first > short[-1] + 1:
        trials |= _around_crossing(curve, short[-1], first)
        if rounds > _ROUNDS_OF_GUESSING:  # A jump, which no guess closes in on.
            trials.add(_halfway(short[-1], first))
    return trials


def _around_crossing(curve: Curve, low: int, high: int) -> set[int]:
    """Either side of where a straight line, in logs, crosses."""
    width = math.log(high / low)
    guess = low * math.exp(width * curve[low].excess / (curve[low].excess - curve[high].excess))
    doubt = (high - low) * width / 16
    trials = (math.floor(guess - doubt), math.ceil(guess + doubt))
    return {min(max(trial, low + 1), high - 1) for trial in trials}


def _halfway(low: int, high: int) -> int:
    return max(low + 1, math.isqrt(low * high))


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
    return multiply_pd(rows.hstack(pairs.drop("row", "bank_id")), col("multiplier"))


def with_new_defaults(tried: pl.DataFrame) -> pl.DataFrame:
    """Of a borrower's totals, a multiplier changes only whether any of its loans is in default."""
    failed = (SHOCKABLE_PD.is_not_null() & (col("pd") == 1)) & col("borrower_id").is_not_null()
    if not tried.select(failed.any()).item():
        return tried
    return tried.with_columns(col("borrower_defaulted") | failed.any().over(*TRIAL, "borrower_id"))


def tally_trials(weighed: pl.DataFrame, context: Context) -> pl.DataFrame:
    # Unlike expected loss, this never drops to a best estimate on default.
    at_risk = {
        name: col("pd_used") * col(f"lgd_{name}") * col(f"ead_{name}") for name in IRB_APPROACHES
    }
    if context.actual:
        at_risk[ACTUAL] = pl.coalesce(pl.when(approach_used=n).then(at_risk[n]) for n in at_risk)
    amounts = {f"pd_lgd_{name}": amount for name, amount in at_risk.items()}
    amounts["rows_moving"] = ((SHOCKABLE_PD > 0) & ~col("in_default")).cast(pl.Float64)
    return tally_credit(weighed, context, TRIAL, amounts | booked(context))


def with_leeway(tried: pl.DataFrame, rules: RuleSet, at: date | None) -> pl.DataFrame:
    """Rows of `by_approach` from `tally_trials`, with the rest of their `Point`."""
    per_rwa = max(rules.capital.ratio, rules.capital.tier1_ratio)
    fall = STEEPEST_FALL * (rules.figure("irb.scaling") or 1)
    modelled = with_irb(approaches_in(tried.columns))
    at_risk = pl.coalesce(*(pl.when(approach=n).then(f"pd_lgd_{n}") for n in modelled), 0.0)
    leeway = fall * per_rwa * (floor_cap(rules, at) or 1) * at_risk
    return tried.with_columns(leeway=leeway, moving=col("rows_moving") > 0)


def first_trials(
    sought: pl.DataFrame, try_out: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.DataFrame:
    """For each bank and approach, the `outcome` and the figures of its first trial to get there.

    `try_out` turns trials into a row for each approach, with the figures of a `Point`.
    """
    curves: dict[tuple[str, str], dict[int, Point]] = {
        key: {} for key in sought.select("bank_id", "approach").rows()
    }
    tried = []
    for rounds in count():
        wanted: dict[str, set[int]] = defaultdict(set)
        for (bank, _), curve in curves.items():
            wanted[bank] |= next_trials(curve, rounds)
        rows = [(bank, trial, trial / ONE) for bank in wanted for trial in sorted(wanted[bank])]
        if not rows:
            break
        trials = pl.DataFrame(rows, [*TRIAL, "multiplier"], orient="row")
        tried.append(try_out(trials).join(trials, TRIAL))
        for bank, trial, approach, *figures in (
            tried[-1].select(*TRIAL, "approach", *Point._fields).rows()
        ):
            curves[bank, approach][trial] = Point(*figures)
    firsts = pl.Series([first_reached(curve) for curve in curves.values()], dtype=pl.Int64)
    reached = pl.when(trial=ONE).then(pl.lit("already")).otherwise(pl.lit("reached"))
    outcome = pl.when(col("trial").is_null()).then(pl.lit("never")).otherwise(reached)
    found = sought.select("bank_id", "approach", trial=firsts).with_columns(outcome=outcome)
    return found.join(pl.concat(tried), [*TRIAL, "approach"], "left", maintain_order="left")
