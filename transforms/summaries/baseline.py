"""A run's summary tables, with another rule set's RWA in the place of Basel I's."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs.results import SME_SEGMENTS, approaches_in
from sme_impact.transforms.exact import add_up, in_euros, ratio_or_null, sum_by
from sme_impact.transforms.summaries.portfolio import Tables

BASELINE = "baseline_"  # Before the name of a table that was made so.
_KEYS = ["bank_id", "segment"]


def tally_baseline(results: pl.DataFrame, weighed: pl.DataFrame) -> pl.DataFrame:
    """Stored `results`, and row for row the same loans `weighed` under the baseline."""
    keys = results.select(*_KEYS, "counts_as_sme", "in_default")
    rwa = weighed.select(r"^rwa_(actual|sa|irb_f|irb_a)$", unweighed=(~col("in_scope")) * 1.0)
    sums = sum_by(keys.hstack(rwa), keys.columns, {name: col(name) for name in rwa.columns})
    return sums.cast({"segment": pl.String})


def against_baseline(tables: Tables, sums: pl.DataFrame) -> dict[str, pl.DataFrame]:
    parts = {"summary": sums, "sme_summary": sums.filter("counts_as_sme")}
    found = {name: _summary(tables[name], parts[name]) for name in parts}
    sme = found["summary"].filter(col("segment").is_in(SME_SEGMENTS))
    falls = sme.group_by("approach", "segment").agg(
        fall=(col("rwa_basel1") - col("rwa")).sum(), exposure=pl.sum("exposure")
    )
    found["contributions"] = (
        tables["contributions"]
        .join(falls, ["approach", "segment"], maintain_order="left")
        .with_columns(contribution=ratio_or_null(col("fall"), pl.sum("exposure").over("approach")))
        .select(tables["contributions"].columns)
    )
    return {BASELINE + name: table for name, table in found.items()}


def _summary(summary: pl.DataFrame, sums: pl.DataFrame) -> pl.DataFrame:
    """A segment that the baseline does not weigh in full has no figure."""
    rwa = {approach: f"rwa_{approach}" for approach in approaches_in(sums.columns)}
    defaulted = (
        pl.when("in_default").then(n).otherwise(0).alias(f"{n}_defaulted") for n in rwa.values()
    )
    totals = in_euros(add_up(sums.with_columns(defaulted), _KEYS)).filter(unweighed=0)
    theirs = pl.concat(
        totals.select(
            *_KEYS,
            approach=pl.lit(approach),
            rwa_basel1=name,
            rwa_basel1_defaulted=f"{name}_defaulted",
        )
        for approach, name in rwa.items()
    )
    ours = summary.drop("rwa_basel1", "rwa_basel1_defaulted")
    return ours.join(theirs, [*_KEYS, "approach"], "left", maintain_order="left")
