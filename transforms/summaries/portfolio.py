"""The figures that every report starts from, out of a run's summary tables."""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from sme_impact.schemas.outputs.results import SEGMENTS, SME_SEGMENTS, approaches_in
from sme_impact.transforms.slices import in_order

SME_PORTFOLIO = "sme_portfolio"
ALL_SME = "all_sme"
WHOLE = "all_weighted"
TOTALS = (SME_PORTFOLIO, ALL_SME, WHOLE)
SME_LENDING = "SME lending"  # All loans to SMEs, mortgages included.


Tables = Mapping[str, pl.DataFrame]


class Scope(NamedTuple):
    """The loans that a report's headline is about."""

    name: str
    segments: list[str]


def scope_of(summary: pl.DataFrame) -> Scope | None:
    """The SME portfolio; failing that, all that has a weight; failing that, nothing."""
    held = summary.filter(pl.col("exposure") > 0, pl.col("rwa").is_not_null())
    if held["segment"].is_in(SME_SEGMENTS).any():
        return Scope("the SME portfolio", list(SME_SEGMENTS))
    if held.height:
        return Scope("the weighted portfolio", held["segment"].unique().to_list())
    return None


def scoped(tables: Tables, *, all_sme: bool) -> tuple[Scope | None, Tables]:
    """The loans that a headline is about, and the tables with a `summary` that suits them."""
    lent = tables["sme_summary"].filter(pl.col("exposure") > 0, pl.col("rwa").is_not_null())
    if all_sme and lent.height:
        return Scope(SME_LENDING, lent["segment"].unique().to_list()), {**tables, "summary": lent}
    return scope_of(tables["summary"]), tables


def share(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """Null where there is nothing to divide by. Less than half a cent is rounding."""
    return pl.when(whole >= 0.005).then(part / whole)


def _whole(amounts: pl.Expr) -> pl.Expr:
    """A baseline that does not weigh some of the loans gives no total."""
    return pl.when(~amounts.has_nulls()).then(amounts.sum())


def totals(tables: Tables, scope: Scope, capital_ratio: float, *by: str) -> pl.DataFrame:
    """A row for each approach and value of `by`, with capital and its `change` from Basel I."""
    within = pl.col("segment").is_in(scope.segments)
    has_pd = tables["buckets"].filter(within)["exposure_with_pd"].sum() > 0
    in_irb = pl.col("el").is_not_null()
    added = ("exposures", "capital", "exposure", "rwa", "exposure_defaulted", "rwa_defaulted")
    sums = (
        tables["summary"]
        .filter(within)
        .group_by(*by, "approach", maintain_order=True)
        .agg(
            pl.sum(*added),
            *(_whole(pl.col(name)).alias(name) for name in ("rwa_basel1", "rwa_basel1_defaulted")),
            uncovered_loss=pl.when(in_irb.any() & has_pd).then(
                (pl.col("el") - pl.col("provisions")).sum()
            ),
        )
    )
    return sums.with_columns(
        capital_basel1=pl.col("rwa_basel1") * capital_ratio,
        weight=share(pl.col("rwa"), pl.col("exposure")),
        change=share(pl.col("rwa") - pl.col("rwa_basel1"), pl.col("rwa_basel1")),
    )


def headline(tables: Tables, scope: Scope, capital_ratio: float) -> pl.DataFrame:
    """The `totals` under the baseline, then each approach; and without the defaults."""
    sums = totals(tables, scope, capital_ratio)
    basel1 = sums.head(1).with_columns(
        approach=pl.lit("basel1"),
        rwa="rwa_basel1",
        rwa_defaulted="rwa_basel1_defaulted",
        capital="capital_basel1",
        weight=share(pl.col("rwa_basel1"), pl.col("exposure")),
        change=pl.lit(None, pl.Float64),
        uncovered_loss=pl.lit(None, pl.Float64),
    )
    performing = pl.col("exposure") - pl.col("exposure_defaulted")
    rwa = pl.col("rwa") - pl.col("rwa_defaulted")
    return pl.concat([basel1, sums]).with_columns(
        weight_performing=share(rwa, performing), capital_performing=rwa * capital_ratio
    )


def all_sme_loans(tables: Tables) -> pl.DataFrame | None:
    """Those that have a weight, unless they are just the SME portfolio."""
    weighed = tables["sme_summary"].filter(pl.col("segment") != "out_of_scope")
    return None if weighed["segment"].is_in(SME_SEGMENTS).all() else weighed


def weights_by_segment(tables: Tables, *, performing: bool = False) -> pl.DataFrame:
    """RWA over exposure: by segment, for the SME portfolio, and for wider sets where they differ.

    Columns: `segment`, `exposure`, `rw_basel1`, and `rw_` with each approach.
    """
    rows = tables["summary"].filter(pl.col("segment") != "out_of_scope")
    approaches = approaches_in(rows["approach"])
    sme = rows.filter(pl.col("segment").is_in(SME_SEGMENTS))
    parts = [rows, sme.with_columns(segment=pl.lit(SME_PORTFOLIO))]
    if sme.height < rows.height:
        parts.append(rows.with_columns(segment=pl.lit(WHOLE)))

    if (wider := all_sme_loans(tables)) is not None:
        parts.append(wider.with_columns(segment=pl.lit(ALL_SME)))

    def total(name: str, approach: str = approaches[0]) -> pl.Expr:
        amount = pl.col(name) - pl.col(f"{name}_defaulted") if performing else pl.col(name)
        return _whole(amount.filter(pl.col("approach") == approach))

    def weight(rwa: pl.Expr) -> pl.Expr:
        return pl.when(total("exposure") > 0).then(rwa / total("exposure"))

    others = [segment for segment in SEGMENTS if segment not in SME_SEGMENTS]
    return (
        pl.concat(parts)
        .group_by("segment")
        .agg(
            exposure=total("exposure"),
            rw_basel1=weight(total("rwa_basel1")),
            **{f"rw_{approach}": weight(total("rwa", approach)) for approach in approaches},
        )
        .sort(
            pl.col("segment").cast(pl.Enum([*SME_SEGMENTS, SME_PORTFOLIO, ALL_SME, *others, WHOLE]))
        )
    )


def with_one_sme_total(weights: pl.DataFrame, *, all_sme: bool) -> pl.DataFrame:
    """Of `weights_by_segment`, for people. All SME loans may be just the study's portfolio."""
    if not all_sme:
        return weights
    segment = pl.col("segment")
    if ALL_SME in weights["segment"]:
        weights = weights.filter(segment != SME_PORTFOLIO)
    weights = weights.with_columns(segment.replace(SME_PORTFOLIO, ALL_SME))
    return weights.sort(segment != ALL_SME, maintain_order=True)


def contribution_steps(contributions: pl.DataFrame) -> pl.DataFrame:
    """For each approach: each segment, with the fall before it as its `start`; then their total."""
    fall = pl.col("contribution")
    parts = contributions.drop_nulls("contribution").with_columns(
        start=fall.cum_sum().over("approach") - fall
    )
    sums = parts.group_by("approach").agg(
        fall.sum(),
        pl.sum("share"),
        risk_weight=(pl.col("risk_weight") * pl.col("share")).sum(),
        segment=pl.lit("total"),
    )
    return in_order(pl.concat([parts, sums], how="diagonal"), "approach")


class Outside(NamedTuple):
    """How much of the `whole` exposure is not in the SME portfolio, and why."""

    whole: float
    exposure: float
    no_turnover: float
    out_of_scope: float
    out_of_scope_rows: int


def outside_portfolio(buckets: pl.DataFrame) -> Outside:
    segment, exposure = pl.col("segment"), pl.col("exposure")
    sums = buckets.select(
        whole=exposure.sum(),
        exposure=exposure.filter(~segment.is_in(SME_SEGMENTS)).sum(),
        no_turnover=exposure.filter(segment="other_corporate", turnover_band="unknown").sum(),
        out_of_scope=exposure.filter(segment="out_of_scope").sum(),
        out_of_scope_rows=pl.col("exposures").filter(segment="out_of_scope").sum(),
    )
    return Outside(*sums.row(0))


def exposure_by_flag(assumptions: pl.DataFrame) -> pl.DataFrame:
    """The exposure that each flag can move, over all segments, the largest first."""
    affected = pl.col("exposure_affected" if "exposure_affected" in assumptions else "exposure")
    flags = (
        assumptions.filter(affected > 0)
        .group_by("flag", "meaning", maintain_order=True)
        .agg(exposure=affected.sum(), share=(pl.col("share") * affected / pl.col("exposure")).sum())
    )
    return flags.sort("exposure", descending=True, maintain_order=True)
