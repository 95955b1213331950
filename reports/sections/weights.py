"""The study's two charts: the weights by approach, and what each segment adds to their fall."""

from collections.abc import Sequence

import polars as pl

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Report, Section, headings
from sme_impact.reports.kinds import (
    BASEL1,
    PERCENT,
    POINTS,
    Headings,
    Kind,
    approach_name,
    under,
    worded,
)
from sme_impact.reports.wording import joined, percent
from sme_impact.schemas.outputs.results import SME_SEGMENTS
from sme_impact.transforms.summaries import portfolio

_ALL = "All loans"


def by_segment(approaches: Sequence[str], baseline: str = BASEL1) -> Headings:
    weights = {f"rw_{key}": (approach_name(key), PERCENT) for key in approaches}
    return headings("segment", "exposure", rw_basel1=(baseline, PERCENT), **weights)


def section(report: Report) -> Section | None:
    if portfolio.scope_of(report.tables["summary"]) is None:
        return None
    weights = _table(report)
    blocks: list[Block] = [weights]
    if contribution := contribution_chart(report):
        blocks = [_sentence(report), _weight_chart(weights), contribution]
    return Section("Weights by segment", blocks)


def _sentence(report: Report) -> str:
    contributions = report.compared["contributions"]
    retail = float(contributions.filter(approach="sa", segment="retail")["share"].sum())
    moves = []
    for approach in report.shown:
        fall = float(contributions.filter(approach=approach)["contribution"].sum())
        size = worded(POINTS, abs(fall))
        move = f"{'falls' if fall > 0 else 'rises'} by {size} points"
        moves.append(f"{move if size != '0.00' else 'stays put'} {under(approach)}")
    return (
        f"Retail is {percent(retail, 1)} of {_covered(report)} and SME corporate "
        f"{percent(1 - retail, 1)}. From {report.baseline}, the portfolio's weight {joined(moves)}."
    )


def _covered(report: Report) -> str:
    """The study's portfolio, by a name that is not that of the report's headline."""
    return "the SME loans other than mortgages" if report.all_sme else "the SME portfolio"


def _table(report: Report) -> Grid:
    def of(loans: str, *, performing: bool) -> pl.DataFrame:
        rows = portfolio.weights_by_segment(report.compared, performing=performing)
        return portfolio.with_one_sme_total(rows, all_sme=report.all_sme).with_columns(
            loans=pl.lit(loans)
        )

    weights = of(_ALL, performing=False)
    if report.tables["summary"]["exposure_defaulted"].sum():
        weights = weights.vstack(of("Performing loans alone", performing=True))
    columns = headings("loans", **by_segment(report.approaches, report.one_baseline))
    totals = weights["segment"].is_in(portfolio.TOTALS).arg_true().to_list()
    return Grid("Weight by segment", weights, columns, totals=totals, grouped=True)


def _weight_chart(table: Grid) -> Chart:
    weights = [name for name in table.columns if name.startswith("rw_")]
    long = pl.concat(
        table.frame.filter(pl.col("exposure") > 0, segment=segment, loans=_ALL)
        .unpivot(weights, index="segment", variable_name="approach")
        .with_columns(pl.col("approach").str.strip_prefix("rw_"))
        for segment in (portfolio.SME_PORTFOLIO, portfolio.ALL_SME, *SME_SEGMENTS)
    )
    names = Kind(lambda approach: table.columns[f"rw_{approach}"][0])
    title = "RWA over exposure"
    return Chart(
        Bars(long, "approach", "value", PERCENT, title, group="segment", names=names), table
    )


def contribution_chart(report: Report) -> Chart | None:
    """Each approach as a waterfall: retail, then corporate, then their sum."""
    if (rows := portfolio.contribution_steps(report.compared["contributions"])).is_empty():
        return None
    rises = (rows["contribution"] < 0).any()
    title = (
        "Fall in points; below 0, a rise" if rises else f"Fall from {report.baseline}, in points"
    )
    drawing = Bars(rows, "segment", "contribution", POINTS, title, group="approach", start="start")
    columns = headings("approach", "segment", "share", "risk_weight")
    columns["contribution"] = ("Fall, points", POINTS)
    table = Grid(
        f"Contribution to the fall of the weight of {_covered(report)}"
        if report.all_sme
        else "Contribution to the fall of the SME portfolio's weight",
        rows,
        columns,
        "A segment's contribution is its share times the fall of its own weight. "
        "A negative one is a rise. Each figure is rounded on its own.",
        grouped=True,
        sheet="Contribution to the fall",
        totals=(rows["segment"] == "total").arg_true().to_list(),
    )
    return Chart(drawing, table)
