"""A partition of loans through a scenario: what they lose and weigh at each year's end.

Each loan is weighed whole twice, as performing and as in default, and mixed by its shares.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.inputs.projection import Scenario
from sme_impact.schemas.inputs.register import OPTIONAL
from sme_impact.schemas.table import complete
from sme_impact.transforms.capital.credit_totals import tally_credit
from sme_impact.transforms.capital.output_floor import unrated_weight
from sme_impact.transforms.credit.borrowers import BORROWER_TOTALS
from sme_impact.transforms.credit.facts import PROVISIONS
from sme_impact.transforms.credit.irb.formulas import falling_correlation
from sme_impact.transforms.credit.irb.receivables import BY_POOL
from sme_impact.transforms.exact import sum_by
from sme_impact.transforms.projection.losses import Array, with_ecl
from sme_impact.transforms.projection.stages import Stages, through_years
from sme_impact.transforms.projection.terms import ESTIMATED, loan_terms, tally_terms
from sme_impact.transforms.slices import has_value
from sme_impact.transforms.stress.losses import booked, counted_once
from sme_impact.transforms.weigh import (
    Context,
    add_borrower_totals,
    register_of,
    risk_weights,
    weigh,
    with_facts,
)

SLICE = ["bank_id", "counts_as_sme", "segment", BY]
_BATCH_ROWS = 100_000  # It bounds the memory: several weighings of them are held at once.
_BELOW_ONE = 1 - 1e-12  # A PD of 1 would be a default.


@dataclass(frozen=True)
class Outlook:
    """All that a projection depends on besides the rows. Each path of `scenario` has its z."""

    scenario: Scenario
    context: Context
    estimating: Sequence[Context]  # For `price_default`.
    dates: Sequence[date | None]  # For transitions: the opening, and each year's end.
    severity: Mapping[str, float]  # By bank: the multiple of the scenario that it goes through.


class Tallies(NamedTuple):
    """Exact sums, by `year` from 0. The `credit` of year 0 is that of the stored run."""

    losses: pl.DataFrame
    credit: pl.DataFrame
    terms: pl.DataFrame


def project(results: pl.DataFrame, outlook: Outlook) -> list[Tallies]:
    """`results` are stored ones, of the banks that have a `severity`.

    Each loan keeps its borrower's totals, and so its segment. With those, any batch can go alone.
    """
    results = results.with_columns(_correlation(results, outlook))
    totals = add_borrower_totals(register_of(results), outlook.context).select(BORROWER_TOTALS)
    batches = zip(results.iter_slices(_BATCH_ROWS), totals.iter_slices(_BATCH_ROWS), strict=True)
    return [_project(*batch, outlook) for batch in batches]


def _project(results: pl.DataFrame, totals: pl.DataFrame, outlook: Outlook) -> Tallies:
    z, lgd_add = _paths(results, outlook)
    rules = outlook.estimating[-1].rules
    curve = [rules.figure(f"correlation.corporate_{name}") for name in ("min", "max", "decay")]
    terms = with_ecl(loan_terms(results, outlook.estimating)).with_columns(
        # A loan that no formula weighs takes a corporate's.
        correlation=pl.coalesce(results["correlation"], falling_correlation(col("pd"), *curve)),
        stressed_lgd=(col("lgd") + lgd_add).clip(upper_bound=1),
    )
    stages = through_years(terms, z, outlook.scenario)
    losses = _losses(terms.hstack(_slice_of(results)), stages)
    register = complete(register_of(results), OPTIONAL).with_columns(
        *totals, in_default_before=results["in_default"], provisions_before=PROVISIONS
    )
    credit = _credit(register, terms, stages, outlook)
    return Tallies(pl.concat(losses, how="diagonal"), pl.concat(credit), tally_terms(terms))


def _slice_of(results: pl.DataFrame) -> pl.DataFrame:
    by = col(BY) if BY in results.columns else pl.lit(None, pl.String).alias(BY)
    return results.select("counts_as_sme", col("segment").cast(pl.String), by)


def _paths(results: pl.DataFrame, outlook: Outlook) -> tuple[Array, pl.Series]:
    """Each loan's z in each year, and the rise in its LGD. Severity leaves good years alone."""
    scenario = outlook.scenario
    z = np.tile(np.array(scenario.z, float)[:, None], results.height)
    lgd_add = np.full(results.height, scenario.lgd_add or 0.0)
    for column, value, path in reversed(scenario.own_paths):
        rows = results.select(has_value(results, column, value)).to_series().to_numpy()
        if path.z is not None:
            z[:, rows] = np.array(path.z, float)[:, None]
        if path.lgd_add is not None:
            lgd_add[rows] = path.lgd_add
    severity = results["bank_id"].replace_strict(outlook.severity, return_dtype=pl.Float64)
    return np.where(z > 0, z * severity.to_numpy(), z), severity * pl.Series(lgd_add)


def _correlation(results: pl.DataFrame, outlook: Outlook) -> pl.Expr | pl.Series:
    """The scenario's; or else the opening one, under rules that weigh the loan."""
    if (given := outlook.scenario.correlation) is not None:
        return pl.lit(given).alias("correlation")
    known = results["correlation"]
    if outlook.context.rules.irb is None or (results["segment"] == "out_of_scope").any():
        return known.fill_null(weigh(register_of(results), outlook.estimating[-1])["correlation"])
    return known


def _losses(terms: pl.DataFrame, stages: Stages) -> Iterator[pl.DataFrame]:
    """`gap` is what a loan's own provisions lack of its ECL at the opening."""

    def tally(year: int, ecl: pl.Expr, shares: Sequence[pl.Expr], **more: pl.Expr) -> pl.DataFrame:
        staged = {f"stage{n}": col("exposure") * share for n, share in enumerate(shares, 1)}
        amounts = {"exposure": col("exposure"), "ecl": ecl, **staged, **more}
        return sum_by(terms, SLICE, amounts).with_columns(year=pl.lit(year, pl.Int64))

    gap = (col("ecl") - PROVISIONS).clip(lower_bound=0)
    yield tally(0, col("ecl"), [col("stage") == n for n in (1, 2, 3)], gap=gap)
    for at, shares in enumerate(zip(stages.stage1, stages.stage2, stages.stage3, strict=True)):
        ecl = (shares[0] + shares[1]) * stages.performing_ecl[at] + shares[2] * stages.default_ecl
        kept = pl.when(ESTIMATED).then(pl.Series(ecl)).otherwise("ecl")
        yield tally(at + 1, kept, [pl.lit(pl.Series(share)) for share in shares])


def _credit(
    register: pl.DataFrame, terms: pl.DataFrame, stages: Stages, outlook: Outlook
) -> Iterator[pl.DataFrame]:
    context = replace(outlook.context, labelled=False)
    estimated, pd = terms["estimated"], terms["pd"].to_numpy()
    by_pool = pl.lit(with_facts(register, context).where(BY_POOL))

    in_default = register.with_columns(
        defaulted=pl.when("in_default_before").then("defaulted").otherwise(True),
        provisions=pl.Series(stages.default_ecl),
        elbe=terms["stressed_lgd"],
    )
    in_default = _weighed(in_default.filter(estimated), context)
    performs = ~(estimated & register["in_default_before"])
    for at, day in enumerate(outlook.dates[1:]):
        followed = pd + outlook.scenario.pass_through * (stages.default_rate[at] - pd)
        new_pd = pl.when(estimated).then(pl.Series(followed).clip(0, _BELOW_ONE))
        performing = register.with_columns(
            pd=pl.coalesce(pl.when(~by_pool).then(new_pd), "pd"),
            # A pool's loss rate rises in place of the PD that it stands for.
            pool_el=col("pool_el") * (new_pd / terms["pd"]).fill_nan(1.0).fill_null(1.0),
            provisions=pl.when(estimated)
            .then(pl.Series(stages.performing_ecl[at]))
            .otherwise("provisions"),
        )
        failed = pl.Series(stages.stage3[at]) * estimated
        then = _in_floor_at(context, day)
        for weighed, share in (
            (_weighed(performing.filter(performs), context), 1 - failed.filter(performs)),
            (in_default, failed.filter(estimated)),
        ):
            counted = booked(context) if "loss" in weighed.columns else {}
            counted.pop("loss", None)  # It reaches capital through the year's profit.
            sums = tally_credit(weighed, then, ["bank_id"], counted, share)
            yield sums.with_columns(year=pl.lit(at + 1, pl.Int64))


def _weighed(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Older rules ignore provisions, or hold capital for the loss that these have covered."""
    rules = context.rules
    if rules.figure("sa.net_of_provisions") and not rules.covers_expected_loss:
        return risk_weights(rows, context)
    rows = rows.with_columns(loss=(PROVISIONS - col("provisions_before")).clip(lower_bound=0))
    return counted_once(risk_weights(rows, context), rows, context)


def _in_floor_at(context: Context, day: date | None) -> Context:
    """Only the output floor's transitions move on: loans keep those of the opening."""
    rules = context.rules
    if rules.output_floor is None or unrated_weight(rules, day) is not None:
        return context
    floor = rules.output_floor.model_copy(update={"unrated_weight": None})
    return replace(context, rules=rules.model_copy(update={"output_floor": floor}))
