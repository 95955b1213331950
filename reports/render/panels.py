"""A small chart for each bank: its CET1 ratio by year, against the ratio that it needs."""

import polars as pl
from polars import col

from sme_impact.reports.blocks import Spec
from sme_impact.reports.kinds import LINE, PERCENT, approach_name
from sme_impact.reports.render.charts import COLOURS, INK, RED, axis, number, wrapped
from sme_impact.reports.wording import printable
from sme_impact.schemas.outputs.results import ACTUAL

_MOST = 60  # Of more banks, those with the least to spare are drawn.
_NEEDED = "Needed"


def paths_against_needs(path: pl.DataFrame) -> Spec:
    """The banks with the least to spare come first. Of several approaches, the first's need."""
    approaches = path["approach"].unique(maintain_order=True).to_list()
    names = {each: "CET1 ratio" if each == ACTUAL else approach_name(each) for each in approaches}
    spare = col("cet1_ratio") - col("cet1_required")
    banks = path.sort(spare, "bank_id")["bank_id"].unique(maintain_order=True).head(_MOST)
    drawn = path.filter(col("bank_id").is_in(banks.implode()))
    ratios = drawn.select("bank_id", "year", y="cet1_ratio", line=col("approach").replace(names))
    needs = drawn.filter(approach=approaches[0])
    needs = needs.select("bank_id", "year", y="cet1_required", line=pl.lit(_NEEDED))
    places = {bank: place for place, bank in enumerate(banks)}
    rows = [
        {
            "bank": "\n".join(wrapped(printable(bank), 150)),
            "place": places[bank],
            "x": year,
            "y": y,
            "line": line,
        }
        for bank, year, y, line in pl.concat([ratios, needs]).rows()
    ]
    years = path["year"].unique().sort()
    ticks = years.gather_every(-(-len(years) // 4)).to_list()
    lines = {"field": "line", "legend": {"title": None, "orient": "top", "labelFontSize": 12}}
    domain = [*names.values(), _NEEDED]
    panel = {
        "width": 120 if len(banks) > 1 else 300,
        "height": 90 if len(banks) > 1 else 180,
        "mark": {"type": "line", "strokeWidth": 2},
        "encoding": {
            "x": number(
                "x",
                scale={"zero": False, "nice": False},
                axis=axis(LINE, None, values=ticks, labelFontSize=11, labelPadding=8),
            ),
            "y": number(
                "y", scale={"zero": False, "padding": 6}, axis=axis(PERCENT, None, tickCount=3)
            ),
            "color": lines
            | {"scale": {"domain": domain, "range": [*map(COLOURS.get, names), RED]}},
            "strokeDash": lines
            | {"scale": {"domain": domain, "range": [*[[1, 0]] * len(names), [4, 3]]}},
        },
    }
    header = {
        "title": None,
        "labelColor": INK,
        "labelFontSize": 12,
        "labelExpr": "split(datum.value, '\\n')",
    }
    return {
        "data": {"values": rows},
        "facet": {"field": "bank", "sort": {"field": "place"}, "header": header},
        "columns": 2,
        "spacing": 12,
        "spec": panel,
        "resolve": {"scale": {"y": "independent"}, "axis": {"x": "independent"}},
        "padding": dict.fromkeys(("left", "right", "top", "bottom"), 4),
    }
