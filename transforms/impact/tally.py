"""A partition's RWA at each point on the way from one rule set to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.analyses.impact import CLOSING, OPENING
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.outputs.results import SME_SEGMENTS
from sme_impact.transforms.capital.credit_totals import tally_credit
from sme_impact.transforms.exact import sum_by
from sme_impact.transforms.impact.reform import ReformStep
from sme_impact.transforms.summaries.relevance import relevant_bits
from sme_impact.transforms.weigh import Context, Reweigher, register_of

IN_PORTFOLIO = {
    "sme": col("counts_as_sme"),
    "study": col("segment").is_in(SME_SEGMENTS),
    "all": pl.lit(True),
}


def alone(step: ReformStep) -> str:
    return f"{step.name} alone"


@dataclass(frozen=True)
class Tally:
    """Exact sums of a partition."""

    points: pl.DataFrame  # The portfolio's RWA at each `point`, by bank and any BY.
    flags: pl.DataFrame  # Its exposure under each set of flags that matter, as `bits`.
    in_transition: bool  # Whether its RWA would differ once transitions are over.
    whole: Mapping[str, pl.DataFrame]  # `tally_credit` of all the loans, at either end.


def tally_reform(
    results: pl.DataFrame,
    portfolio: str,
    steps: Sequence[ReformStep],
    contexts: Mapping[str, Context],
) -> Tally:
    """`contexts` has both ends, each step, and each step `alone` where it can stand so.

    A step moves only the loans that both ends weigh. Where a mix of the two does not weigh such a
    loan, the loan keeps the RWA that it had.
    """
    register, wholes, ends = Reweigher(register_of(results)), {}, {}
    names = [f"rwa_{approach}" for approach in contexts[OPENING].approaches]
    for side in (OPENING, CLOSING):
        weighed = register.weigh(contexts[side])
        wholes[side] = tally_credit(weighed, contexts[side])
        ends[side] = weighed.select(
            *names, "in_scope", "exposure", bits=relevant_bits(contexts[side])
        )
    del weighed  # It is wide, and many more are to come.
    before, after = (each["in_scope"] for each in ends.values())
    held = results.select(IN_PORTFOLIO[portfolio] & pl.lit(before | after)).to_series()
    keys = ["bank_id", *{BY} & set(results.columns)]
    loans, amounts = results.select(*keys, "drawn"), {name: col(name) for name in ("drawn", *names)}
    sums = []

    def count(point: str, rwa: pl.DataFrame) -> None:
        rows = loans.hstack(rwa.select(names)).filter(held)
        sums.append(sum_by(rows, keys, amounts).with_columns(point=pl.lit(point)))

    def moved(point: str, earlier: pl.DataFrame) -> pl.DataFrame:
        known = (ends[side] for side in ends if contexts[side] is contexts[point])
        rwa = next(known, None)
        rwa = register.weigh(contexts[point]) if rwa is None else rwa
        return earlier.select(
            pl.when(before & after).then(rwa[name]).fill_null(col(name)).alias(name)
            for name in names
        )

    for side, rwa in ends.items():
        count(side, rwa)
    last, latest = contexts[OPENING], ends[OPENING]
    for step in steps:
        if contexts[step.name] is not last:
            last, latest = contexts[step.name], moved(step.name, latest)
        count(step.name, latest)
        if by_itself := contexts.get(alone(step)):
            count(alone(step), latest if by_itself is last else moved(alone(step), ends[OPENING]))

    def in_transition(side: str) -> bool:
        context = contexts[side]
        phased = context.rules.loan_transitions
        if phased(context.transitions_at) == phased(None) or not results["undrawn"].sum():
            return False
        in_full = register.weigh(replace(context, rules_date=date.max))
        answer = names[:1] if context.actual else names
        return any((in_full[name] != ends[side][name]).filter(held).any() for name in answer)

    flagged = ends[CLOSING].with_columns(col("bits") | ends[OPENING]["bits"]).filter(held)
    flags = sum_by(flagged, ["bits"], {"exposure": col("exposure")})
    return Tally(pl.concat(sums), flags, any(map(in_transition, ends)), wholes)
