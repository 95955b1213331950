"""The study's two charts: the weights by approach, and what each segment adds to their fall."""

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Chart, Report, Section, Table, headings
from sme_impact.reports.kinds import PERCENT, POINTS, approach_name, worded
from sme_impact.reports.wording import percent
from sme_impact.schemas.outputs.results import APPROACHES, SME_SEGMENTS
from sme_impact.transforms.summaries import portfolio

_ALL = "All loans"
_WEIGHTS = {f"rw_{key}": (approach_name(key), PERCENT) for key in ("basel1", *APPROACHES)}
BY_SEGMENT = headings("segment", "exposure", **_WEIGHTS)


def section(report: Report) -> Section | None:
    if portfolio.scope_of(report.tables["summary"]) is None:
        return None
    summary, contributions = report.tables["summary"], report.tables["contributions"]
    weights = _table(summary)
    blocks: list[Block] = [weights]
    if contribution := contribution_chart(contributions):
        blocks = [_sentence(contributions), _weight_chart(weights), contribution]
    return Section("Weights by segment", blocks)


def _sentence(contributions: pl.DataFrame) -> str:
    retail = float(contributions.filter(approach="sa", segment="retail")["share"].sum())
    moves = []
    for approach in APPROACHES:
        fall = float(contributions.filter(approach=approach)["contribution"].sum())
        size = worded(POINTS, abs(fall))
        move = f"{'falls' if fall > 0 else 'rises'} by {size} points"
        moves.append(f"{move if size != '0.00' else 'stays put'} under {approach_name(approach)}")
    return (
        f"Retail is {percent(retail, 1)} of the SME portfolio and SME corporate "
        f"{percent(1 - retail, 1)}. From Basel I, the portfolio's weight {moves[0]}, {moves[1]} "
        f"and {moves[2]}."
    )


def _table(summary: pl.DataFrame) -> Table:
    weights = portfolio.weights_by_segment(summary).with_columns(loans=pl.lit(_ALL))
    if summary["exposure_defaulted"].sum():
        performing = portfolio.weights_by_segment(summary, performing=True)
        weights = weights.vstack(performing.with_columns(loans=pl.lit("Performing loans alone")))
    columns = headings("loans", **BY_SEGMENT)
    totals = (
        weights["segment"].is_in([portfolio.SME_PORTFOLIO, portfolio.WHOLE]).arg_true().to_list()
    )
    return Table("Weight by segment", weights, columns, totals=totals, grouped=True)


def _weight_chart(table: Table) -> Chart:
    long = pl.concat(
        table.frame.filter(pl.col("exposure") > 0, segment=segment, loans=_ALL)
        .unpivot(list(_WEIGHTS), index="segment", variable_name="approach")
        .with_columns(pl.col("approach").str.strip_prefix("rw_"))
        for segment in (portfolio.SME_PORTFOLIO, *SME_SEGMENTS)
    )
    return Chart(
        Bars(long, "approach", "value", PERCENT, "RWA over exposure", group="segment"), table
    )


def contribution_chart(contributions: pl.DataFrame) -> Chart | None:
    """Each approach as a waterfall: retail, then corporate, then their sum."""
    if (rows := portfolio.contribution_steps(contributions)).is_empty():
        return None
    rises = (rows["contribution"] < 0).any()
    title = "Fall in points; below 0, a rise" if rises else "Fall from Basel I, in points"
    drawing = Bars(rows, "segment", "contribution", POINTS, title, group="approach", start="start")
    columns = headings("approach", "segment", "share", "risk_weight")
    columns["contribution"] = ("Fall, points", POINTS)
    table = Table(
        "Contribution to the fall of the SME portfolio's weight",
        rows,
        columns,
        "A segment's contribution is its share times the fall of its own weight. "
        "A negative one is a rise. Each figure is rounded on its own.",
        grouped=True,
        sheet="Contribution to the fall",
        totals=(rows["segment"] == "total").arg_true().to_list(),
    )
    return Chart(drawing, table)
