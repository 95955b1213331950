"""The IRB weight against PD, with the portfolio laid over the curves."""

import altair as alt
import polars as pl

from sme_impact.reports.blocks import Block, Chart, Lines, Report, Section, Table
from sme_impact.reports.kinds import EUROS, PERCENT, TEXT
from sme_impact.reports.render import charts
from sme_impact.transforms.summaries.classes import performing_classes

_USUAL_PD = 0.3  # The curves stop here unless the portfolio goes further.
_LARGEST_DOT = 520  # In square pixels.
_TITLES = {
    "retail": ("Retail: IRB weight against PD", "Retail weight by class"),
    "sme_corporate": (
        "SME corporate: IRB-F weight against PD, by turnover",
        "Corporate weight by class",
    ),
}


def section(report: Report) -> Section | None:
    curves = report.tables["curves"]
    if curves.is_empty():
        return None
    classes = performing_classes(report.tables["buckets"])
    furthest = max([_USUAL_PD, *classes["pd"]])
    curves = curves.filter(pl.col("pd").shift().over("curve").fill_null(0) < furthest)
    blocks: list[Block] = [
        _chart(segment, curves.filter(segment=segment), held)
        for segment in _TITLES
        if (held := classes.filter(segment=segment)).height
    ]
    if not blocks:
        return None
    return Section("Weight against risk", [_sentence(report), *blocks, _curve_table(curves)])


def _sentence(report: Report) -> str:
    figure = report.rules.figure
    maturity = figure("irb.maturity") or figure("assumptions.maturity")
    supported = ", with the SME supporting factor" if report.rules.supporting_factor else ""
    return (
        "The lines are what the rules give a senior, unsecured, fully drawn loan"
        f"{supported}: in retail at an assumed loss given default (LGD) of "
        f"{100 * figure('assumptions.retail_lgd'):g}%; for a firm just over the retail limit, at "
        f"the foundation LGD of {100 * figure('irb.lgd'):g}% and a maturity of {maturity:g} years. "
        "Each circle is one of this register's performing risk classes, larger with its exposure. "
        "It lies off the lines where its loans have other terms, or a range of PDs."
    )


def _chart(segment: str, curves: pl.DataFrame, classes: pl.DataFrame) -> Chart:
    dots = classes.select(
        x="pd",
        y="rw_irb_f",
        size=(_LARGEST_DOT * pl.col("exposure") / pl.max("exposure")).clip(12),
    )
    circles = (
        charts.marks(dots.to_dicts())
        .mark_circle(color=charts.INK, fillOpacity=0.18, stroke=charts.INK, opacity=1)
        .encode(x="x:Q", y="y:Q", size=alt.Size("size:Q", scale=None))
    )
    drawing = Lines(
        curves,
        "pd",
        "weight",
        "curve",
        (PERCENT, PERCENT),
        ("Probability of default, log scale", "Weight"),
        log_x=True,
        over=[circles],
    )
    columns = {
        "risk_class": ("Risk class", TEXT),
        "exposure": ("Exposure", EUROS),
        "pd": ("PD", PERCENT),
        "rw_irb_f": ("Weight", PERCENT),
    }
    title, sheet = _TITLES[segment]
    note = "Loans in default are left out, as are buckets in which a loan has no PD."
    return Chart(drawing, Table(title, classes, columns, note, sheet))


def _curve_table(curves: pl.DataFrame) -> Table:
    wide = curves.pivot("curve", index="pd", values="weight")
    columns = {
        name: (name if name == "Retail" else f"Turnover {name}", PERCENT) for name in wide.columns
    }
    return Table("The curves", wide, columns | {"pd": ("PD", PERCENT)}, folded=True)
