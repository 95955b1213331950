"""The sections on what the portfolio holds: by risk class, against PD, and near the limit."""

from collections.abc import Sequence

import polars as pl

from sme_impact.reports.blocks import (
    Bars,
    Block,
    Caveat,
    Chart,
    Grid,
    Lines,
    Report,
    Section,
    all_of,
    headings,
)
from sme_impact.reports.kinds import EUROS, PERCENT, TEXT, approach_name, segment_name
from sme_impact.reports.render.charts import INK, marks, number
from sme_impact.reports.wording import euros, millions, percent
from sme_impact.schemas.outputs.results import SME_SEGMENTS, TURNOVER_BANDS, TURNOVER_EDGES
from sme_impact.transforms.summaries import classes as summaries
from sme_impact.transforms.summaries.sums import STEPS_TO_LIMIT

_USUAL_PD = 0.3  # The curves stop here unless the portfolio goes further.
_LARGEST_DOT = 520  # In square pixels.
_TITLES = {
    "retail": ("Retail: IRB weight against PD", "Retail weight by class"),
    "sme_corporate": (
        "SME corporate: IRB-F weight against PD, by turnover",
        "Corporate weight by class",
    ),
}

_BAND = 1 / STEPS_TO_LIMIT
_SHOWN = 4  # On each side.
_COUNTED = {
    "drawn": "what is drawn",
    "exposure": "what is drawn plus half of what is not",
    "converted": "what is drawn plus the converted part of what is not",
    "committed": "all that is committed, drawn or not",
}


def composition(report: Report) -> Section | None:
    """The study's Tables 1 and 2 for this register: exposure by risk class and turnover."""
    held = report.tables["risk_classes"].filter(pl.col("exposure") > 0)
    retail, corporate = (held.filter(segment=segment) for segment in SME_SEGMENTS)
    if retail.is_empty() and corporate.is_empty():
        return None
    blocks: list[Block] = [
        f"{_mean_pd(retail, 'retail')} {_mean_pd(corporate, 'sme_corporate')} "
        "PD is the probability of default within a year, and is 100% for a loan in default."
    ]
    if retail.height:
        blocks.append(_table("Retail exposure by risk class", "Retail by class", retail, ()))
    if corporate.height:
        bands = [
            band
            for place, band in enumerate(TURNOVER_BANDS)
            if place < len(TURNOVER_EDGES) or band in corporate["turnover_band"]
        ]
        title = "SME corporate exposure by risk class and turnover"
        blocks.append(_table(title, "Corporate by class and turnover", corporate, bands))
    return Section("What the portfolio holds", blocks)


def _mean_pd(buckets: pl.DataFrame, segment: str) -> str:
    name = segment_name(segment)
    if buckets.is_empty():
        return f"{name} is empty."
    if (pd := summaries.mean_pd(buckets)) is None:
        return f"{name} has no performing loan with a PD."
    among = "" if summaries.has_every_pd(buckets) else " on its performing loans that have one"
    return f"{name} has a mean PD of {percent(pd)}{among}."


def _table(title: str, sheet: str, buckets: pl.DataFrame, bands: Sequence[str]) -> Grid:
    columns = headings(
        "risk_class", "pd", **{n: (f"€{n.replace('-', '–')}", PERCENT) for n in bands}
    )
    columns |= all_of(PERCENT, share="All" if bands else "Share of exposure", weighted="PD × share")
    note = "Shares of the segment's exposure: the darker, the larger."
    if not summaries.has_every_pd(buckets):
        note += " The mean PD and the last column count only performing loans that have a PD."
    rows = summaries.by_class(buckets, bands)
    return Grid(title, rows, columns, note, sheet, heat=bands or ["share"], totals=[-1])


def weight_against_pd(report: Report) -> Section | None:
    """The IRB weight against PD, with the portfolio laid over the curves."""
    curves = report.tables["curves"]
    if curves.is_empty():
        return None
    classes = summaries.performing_classes(report.tables["risk_classes"])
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
        x="pd", y="rw_irb_f", size=(_LARGEST_DOT * pl.col("exposure") / pl.max("exposure")).clip(12)
    )
    look = {"color": INK, "fillOpacity": 0.18, "stroke": INK, "opacity": 1}
    at = {"x": number("x"), "y": number("y"), "size": number("size", scale=None)}
    circles = marks(dots.to_dicts(), {"type": "circle", **look}, **at)
    kinds, titles = (PERCENT, PERCENT), ("Probability of default, log scale", "Weight")
    drawing = Lines(curves, "pd", "weight", "curve", kinds, titles, log_x=True, over=[circles])
    columns = headings("risk_class", "exposure", "pd", rw_irb_f=("Weight", PERCENT))
    title, sheet = _TITLES[segment]
    note = "Loans in default are left out, as are buckets in which a loan has no PD."
    return Chart(drawing, Grid(title, classes, columns, note, sheet))


def _curve_table(curves: pl.DataFrame) -> Grid:
    wide = curves.pivot("curve", index="pd", values="weight")
    columns = {
        name: (name if name == "Retail" else f"Turnover {name}", PERCENT) for name in wide.columns
    }
    return Grid("The curves", wide, columns | {"pd": ("PD", PERCENT)}, folded=True)


def retail_limit(report: Report) -> Section | None:
    """The exposure just either side of the retail limit, where a euro more changes the weight."""
    limit, near = report.rules.retail.limit, report.tables["near_limit"]
    if not limit or near.is_empty():
        return None
    bands = _bands(near, limit)
    title = f"Around the {millions(limit)} retail limit"
    if not bands["exposure"].sum():
        return Section(title, [f"No firm's total is within {_SHOWN * _BAND:.0%} of the limit."])
    below, above = bands["exposure"][_SHOWN - 1 : _SHOWN + 1]
    blocks: list[Block] = [
        f"Firms within {_BAND:.0%} below the limit have {euros(below)} of exposure, and those "
        f"within {_BAND:.0%} above it {euros(above)}. The limit is tested on a firm's or "
        f"group's total at one bank, counting {_COUNTED[report.rules.retail.counts]}."
    ]
    if "study_figures" in report.analyses:
        blocks.append(Caveat("These sizes are synthetic: the study does not publish loan sizes."))
    weights = {f"rw_{key}": (f"{approach_name(key)} weight", PERCENT) for key in report.approaches}
    columns = {"band": ("Firm's total", TEXT), "exposure": ("Exposure", EUROS), **weights}
    drawing = Bars(bands, "band", "exposure", EUROS, "Exposure", group="side", colour="colour")
    note = "A band holds its upper edge and not its lower one. Firms of any turnover count."
    table = Grid("Exposure by the firm's total", bands, columns, note)
    return Section(title, [*blocks, Chart(drawing, table)])


def _bands(near: pl.DataFrame, limit: float) -> pl.DataFrame:
    return pl.DataFrame(
        {
            **band,
            "band": f"€{band['above'] / 1e3:,g}–{band['up_to'] / 1e3:,g}k",
            "side": "Within the limit" if band["within"] else "Above the limit",
            "colour": "retail" if band["within"] else "sme_corporate",
        }
        for band in summaries.around_limit(near, limit, _SHOWN).to_dicts()
    )
