"""The study's figures beside ours, and what its unstated assumptions move."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.study import Study
from sme_impact.schemas.outputs.results import SME_SEGMENTS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.exact import ratio_or_null
from sme_impact.transforms.weigh import Context, weigh

_RETAIL, _CORPORATE = ["retail"], ["sme_corporate"]

# Each published figure: the segments it covers, and its column in `buckets`.
_FIGURES = {
    "retail SA": (_RETAIL, "rw_sa"),
    "retail IRB": (_RETAIL, "rw_irb_f"),
    "corporate SA": (_CORPORATE, "rw_sa"),
    "corporate IRB-F": (_CORPORATE, "rw_irb_f"),
    "corporate IRB-A": (_CORPORATE, "rw_irb_a"),
    "all, SA": (SME_SEGMENTS, "rw_sa"),
    "all, IRB-F": (SME_SEGMENTS, "rw_irb_f"),
    "all, IRB-A": (SME_SEGMENTS, "rw_irb_a"),
    "mean PD, retail": (_RETAIL, "pd"),
    "mean PD, corporate": (_CORPORATE, "pd"),
    "mean PD, all": (SME_SEGMENTS, "pd"),
}


def beside_published(study: Study, buckets: pl.DataFrame) -> pl.DataFrame:
    """`figure`, `published`, `reproduced` and `difference`, as fractions."""
    reproduced = _figures(buckets)
    rows = [(name, round(x / 100, 6), reproduced[name]) for name, x in study.published.items()]
    table = pl.DataFrame(
        rows, {"figure": str, "published": float, "reproduced": float}, orient="row"
    )
    return table.with_columns(difference=pl.col("reproduced") - pl.col("published"))


def inconsistencies(study: Study) -> pl.DataFrame:
    """Published figures that the paper's other figures contradict. No reproduction is involved."""
    given, retail = study.published, study.retail_by_amount / 100
    rows = [
        (
            f"all, {approach}",
            retail * given["retail IRB"] + (1 - retail) * given[f"corporate {approach}"],
            f"its retail and corporate weights, at {retail:.1%} and {1 - retail:.1%}",
        )
        for approach in ("IRB-F", "IRB-A")
    ]
    rows.append(
        (
            "corporate IRB-A",
            given["corporate IRB-F"] * study.corporate_lgd_irb_a / study.corporate_lgd_irb_f,
            "its IRB-F weight times the ratio of the two LGDs, said to be the only difference",
        )
    )
    return pl.DataFrame(
        [(name, given[name] / 100, implied / 100, why) for name, implied, why in rows],
        schema=["figure", "published", "implied", "implied_by"],
        orient="row",
    )


def sensitivities(
    study: Study, rows: pl.DataFrame, context: Context, annex: RuleSet
) -> pl.DataFrame:
    """Weigh the register again with one unstated assumption changed, and list what moves."""
    # The loans of one cell of the tables all have the same weights, so one stands for them.
    rows = rows.group_by(
        "rating", "turnover", retail=pl.col("drawn") <= study.retail_limit, maintain_order=True
    ).agg(pl.all().first(), cell_exposure=pl.sum("drawn"))
    lows = {(low + high) / 2: float(low) for low, high in study.bands}
    highs = {(low + high) / 2: high - 0.01 for low, high in study.bands}

    def edited(**columns: pl.Expr | float) -> tuple[pl.DataFrame, Context]:
        return rows.with_columns(**columns), context

    def with_step(grade: str, step: int) -> tuple[pl.DataFrame, Context]:
        scales = {name: _with_step(scale, grade, step) for name, scale in context.scales.items()}
        return rows, replace(context, scales=scales)

    cases = {
        "Turnover at each band's lower edge": edited(turnover=pl.col("turnover").replace(lows)),
        "Turnover at each band's upper edge": edited(turnover=pl.col("turnover").replace(highs)),
        "Maturity of 2 years": edited(maturity=2.0),
        "Maturity of 3 years": edited(maturity=3.0),
        "Grade 37 at step 1 in SA": with_step("37", 1),
        "Grade 57 at step 4 in SA": with_step("57", 4),
        "The retail curve as the annex prints it": (rows, replace(context, rules=annex)),
    }
    base = _weighed_figures(rows, context)
    moved = [
        (assumption, figure, base[figure], value)
        for assumption, case in cases.items()
        for figure, value in _weighed_figures(*case).items()
        if value != base[figure]
    ]
    schema = {"assumption": str, "figure": str, "base": float, "changed": float}
    table = pl.DataFrame(moved, schema=schema, orient="row")
    return table.with_columns(difference=pl.col("changed") - pl.col("base"))


def _with_step(scale: RatingScale, grade: str, step: int) -> RatingScale:
    changed = scale.grades[grade].model_copy(update={"step": step})
    return scale.model_copy(update={"grades": {**scale.grades, grade: changed}})


def _weighed_figures(rows: pl.DataFrame, context: Context) -> Mapping[str, float | None]:
    return _figures(weigh(rows, context).with_columns(exposure="cell_exposure", pd="pd_used"))


def _figures(buckets: pl.DataFrame) -> dict[str, float | None]:
    exposure = pl.col("exposure")
    return {
        name: buckets.filter(pl.col("segment").is_in(segments))
        .select(ratio_or_null((pl.col(column) * exposure).sum(), exposure.sum()).round(10))
        .item()
        for name, (segments, column) in _FIGURES.items()
    }
