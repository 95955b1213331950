"""A partition's RWA at each point on the way from one rule set to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain, starmap

import polars as pl
from polars import col

from sme_impact.schemas.analyses.impact import CLOSING, OPENING, SCHEME
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.inputs.register import ORIGIN
from sme_impact.schemas.outputs.results import SME_SEGMENTS
from sme_impact.transforms.capital.credit_totals import tally_credit
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.exact import sum_by
from sme_impact.transforms.impact.equity import tally_equity
from sme_impact.transforms.impact.reform import ReformStep
from sme_impact.transforms.summaries.relevance import relevant_bits
from sme_impact.transforms.threads import each_version
from sme_impact.transforms.weigh import (
    INPUTS,
    Context,
    Reweigher,
    prepared,
    register_of,
    transitions_for,
)

IN_PORTFOLIO = {
    "sme": col("counts_as_sme"),
    "study": col("segment").is_in(SME_SEGMENTS),
    "all": pl.lit(True),
}
# Of the results.
READS = (
    *INPUTS,
    *ORIGIN,
    PROTECTIONS,
    "flags",
    "counts_as_sme",
    "segment",
    "in_default",
    "exposure",
)

# Points besides those of `rules_at_points`: the closing rules with no guarantee scheme, the scheme
# under the opening rules, and either end once transitions are over.
UNGUARANTEED, SCHEME_ALONE = "unguaranteed", f"{SCHEME} alone"
IN_FULL = {OPENING: "opening in full", CLOSING: "closing in full"}


@dataclass(frozen=True)
class Tally:
    """Exact sums of a partition."""

    points: pl.DataFrame  # The portfolio's RWA at each `point`, by bank and any BY.
    flags: pl.DataFrame  # Under each set of flags that matter, its exposure and the RWA `moved`.
    whole: Mapping[str, pl.DataFrame]  # `tally_credit` of all the loans, at either end.
    equity: pl.DataFrame  # From `tally_equity`.


def tally_reform(
    results: pl.DataFrame,
    portfolio: pl.Expr,
    steps: Sequence[ReformStep],
    contexts: Mapping[str, Context],
    guaranteed: pl.DataFrame | None = None,
) -> Tally:
    """`contexts` has one for each point. `guaranteed` is the register under any scheme.

    A step moves only the loans that both ends weigh. Where a mix of the two does not weigh such a
    loan, the loan keeps the RWA that it had.
    """
    register = Reweigher(prepared(register_of(results)))
    registers = {OPENING: register, CLOSING: register}
    if guaranteed is not None:
        registers[CLOSING] = Reweigher(prepared(guaranteed))
    names = [f"rwa_{approach}" for approach in contexts[OPENING].approaches]

    def at_end(side: str) -> tuple[pl.DataFrame, pl.DataFrame]:
        context = contexts[side]
        weighed = registers[side].weigh(context)
        kept = weighed.select(*names, "in_scope", "exposure", bits=relevant_bits(context))
        return kept, tally_credit(weighed, context)

    opening, closing = each_version(results, at_end, registers)
    ends, wholes = ({OPENING: a, CLOSING: b} for a, b in zip(opening, closing, strict=True))
    before, after = (each["in_scope"] for each in ends.values())
    held = results.select(portfolio & pl.lit(before | after)).to_series()
    ends = {side: rows.filter(held) for side, rows in ends.items()}
    keys = [name for name in ("bank_id", BY) if name in results.columns]
    loans, in_both = results.select(*keys, "drawn").filter(held), (before & after).filter(held)

    def rwa_under(context: Context, loans: Reweigher = register) -> pl.DataFrame:
        for side, rwa in ends.items():
            if contexts[side] is context and registers[side] is loans:
                return rwa
        return loans.weigh(replace(context, labelled=False)).select(names).filter(held)

    def summed(point: str, rwa: pl.DataFrame) -> pl.DataFrame:
        amounts = {name: col(name) for name in ("drawn", *names)}
        return sum_by(loans.hstack(rwa[names]), keys, amounts).with_columns(point=pl.lit(point))

    def walk(path: Sequence[str]) -> list[pl.DataFrame]:
        """From the opening side, through these points in turn."""
        sums, last, rwa = [], contexts[OPENING], ends[OPENING]
        for point in path:
            if contexts[point] is not last:
                last, new = contexts[point], rwa_under(contexts[point])
                rwa = rwa.select(
                    pl.when(in_both).then(new[name]).fill_null(col(name)).alias(name)
                    for name in names
                )
            sums.append(summed(point, rwa))
        return sums

    def in_full(side: str) -> pl.DataFrame:
        context = contexts[side]
        in_the_end = replace(context, rules_date=date.max)
        is_over = transitions_for(results, context) == transitions_for(results, in_the_end)
        return ends[side] if is_over else rwa_under(in_the_end, registers[side])

    in_sequence = [step.name for step in steps]
    alone = [step.point_alone for step in steps if step.point_alone in contexts]
    if alone and contexts[alone[0]] is contexts[in_sequence[0]]:  # The first step is alone.
        in_sequence.insert(0, alone.pop(0))
    walks = each_version(results, walk, [in_sequence, *([point] for point in alone)])
    others = ends | {point: in_full(side) for side, point in IN_FULL.items()}
    if guaranteed is not None:
        others[UNGUARANTEED] = rwa_under(contexts[UNGUARANTEED])
        others[SCHEME_ALONE] = rwa_under(contexts[SCHEME_ALONE], registers[CLOSING])
    sums = pl.concat(chain(starmap(summed, others.items()), *walks))

    answers = names[:1] if contexts[OPENING].actual else names
    moves = (
        (col(name).fill_null(0.0) - ends[OPENING][name].fill_null(0.0)).abs() for name in answers
    )
    flagged = ends[CLOSING].with_columns(col("bits") | ends[OPENING]["bits"])
    flags = sum_by(
        flagged, ["bits"], {"exposure": col("exposure"), "moved": pl.max_horizontal(moves)}
    )
    equity = tally_equity(register.rows, contexts[OPENING], contexts[CLOSING])
    return Tally(sums, flags, wholes, equity)
