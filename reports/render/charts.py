"""Charts as static SVG, in one style.

Each is drawn as wide as a phone, so that its text stays legible there; a laptop enlarges it.
"""

import math
from collections.abc import Sequence
from textwrap import wrap
from typing import Any

import altair as alt
import polars as pl
import vl_convert
from altair.utils.schemapi import debug_mode

from sme_impact.reports.blocks import Bars, Chart, Lines, usual_kind
from sme_impact.reports.kinds import BASEL1, DATE, LINE, Kind, worded

WIDTH = 360
INK, MUTED, GRID = "#1c2733", "#566370", "#e3e7eb"

# Okabe and Ito's colours, which colour-blind readers can tell apart.
NAVY, SKY, GREEN, ORANGE, RED, PINK, GREY = (
    "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7", "#8d99a5",
)  # fmt: skip
PALETTE = (NAVY, GREEN, PINK, ORANGE, SKY, RED)

# A thing keeps its colour from chart to chart.
COLOURS = {
    **dict.fromkeys(("basel1", BASEL1, "total", "before", "other_corporate"), GREY),
    **dict.fromkeys(("actual", "Actual"), GREEN),
    **dict.fromkeys(("sa", "SA"), PINK),
    **dict.fromkeys(("irb_f", "IRB-F"), SKY),
    **dict.fromkeys(("irb_a", "IRB-A", "sme_corporate", "fall", "after"), NAVY),
    **dict.fromkeys(("retail", "Retail"), ORANGE),
    "rise": RED,
}

_FONT_SIZE = 12
_LETTER = 6.6  # A mean width, in pixels.
_ROW = 21
_RULER = {"domainColor": GREY, "tickColor": GREY, "titlePadding": 8}
_LABELS = {"labelFlush": False, "labelColor": MUTED, "labelFontSize": _FONT_SIZE, "labelPadding": 3}
_TITLES = {"titleColor": MUTED, "titleFontSize": _FONT_SIZE, "titleFontWeight": "normal"}
_THEME = {
    "font": "Arial, Liberation Sans, Helvetica, sans-serif",
    "background": "white",
    "view": {"stroke": None},
    "text": {"fontSize": _FONT_SIZE, "color": INK},
    "axis": {"domain": False, "ticks": False, "gridColor": GRID, **_RULER, **_LABELS, **_TITLES},
    "aria": False,  # The table beside each chart serves screen readers better.
}


def as_svg(drawing: Bars | Lines | alt.LayerChart) -> str:
    spec = {**_layers(drawing).to_dict(validate=False), "config": _THEME}
    return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])


def _layers(drawing: Bars | Lines | alt.LayerChart) -> alt.LayerChart:
    with debug_mode(False):  # Altair would check each part against its whole schema, for seconds.
        if isinstance(drawing, Bars):
            return _bars(drawing)
        return _lines(drawing) if isinstance(drawing, Lines) else drawing


def standalone(chart: Chart, notices: Sequence[str] = ()) -> str:
    """For use away from the page: with its title, and a margin all round."""
    drawing = _layers(chart.drawing)
    padding = {side: size + 16 for side, size in drawing.padding.items()}
    title = alt.Title(chart.table.title, fontSize=13, color=INK, anchor="start", frame="bounds")
    if lines := [line for notice in notices for line in wrap(notice, 70)]:
        title.subtitle = lines
    top = {"top": padding["top"] + 14 * (1 + len(lines))}
    return as_svg(drawing.properties(title=title, padding=padding | top))


def warm_up() -> None:
    """The first drawing starts a JavaScript engine, which takes most of a second."""
    vl_convert.vegalite_to_svg({"data": {"values": []}, "mark": "text"}, allowed_base_urls=[])


def marks(rows: Sequence[dict[str, Any]]) -> alt.Chart:
    """The start of a layer. Name each field's type, as in `x="pd:Q"`."""
    return alt.Chart({"values": list(rows)})


def framed(
    layers: Sequence[alt.Chart], height: float, *, left: float, right: float, top: float = 8
) -> alt.LayerChart:
    """Layers on a plot `height` high, with margins for their labels and one axis below."""
    return alt.LayerChart(
        layer=list(layers),
        width=WIDTH - left - right,
        height=height,
        autosize="none",
        padding={"left": left, "right": right, "top": top, "bottom": 42},
    )


def axis(kind: Kind, title: str | None, **more: Any) -> alt.Axis:
    """An axis whose ticks carry the unit of `kind`."""
    excel = kind.excel or ""
    if "€" in excel:
        short = "replace(replace(format(abs(datum.value), '~s'), 'G', 'bn'), 'M', 'm')"
        label = f"(datum.value < 0 ? '−€' : '€') + (abs(datum.value) < 1 ? datum.label : {short})"
    elif kind is DATE:  # Its values are days since 1970.
        label = "utcFormat(datum.value * 86400000, '%Y-%m')"
    elif kind is LINE:  # A year has no thousands.
        label = "datum.value % 1 ? '' : format(datum.value, 'd')"
    elif "%" in excel:
        label = "format(datum.value, ',~%')"
    else:
        label = f"format(datum.value * {kind.scale}, ',~f')"
    return alt.Axis(title=title, labelExpr=label, **{"tickCount": 4, **more})


def coloured() -> alt.Color:
    """Rows name their own colour, in `colour`."""
    return alt.Color("colour:N", scale=None)


def _bars(bars: Bars) -> alt.LayerChart:
    group, start = bars.group, bars.start
    rows: list[dict[str, Any]] = []
    headings: list[dict[str, Any]] = []
    y = 0.0
    for row in bars.frame.iter_rows(named=True):
        if group and (
            not headings or headings[-1]["text"] != worded(usual_kind(group), row[group])
        ):
            y += 0.4 if headings else 0
            headings.append({"y": y + 0.5, "text": worded(usual_kind(group), row[group])})
            y += 1
        low = (row[start] or 0) if start else 0
        high = low + (row[bars.value] or 0)
        rows.append(
            {
                "y": y + 0.5,
                "label": worded(bars.names or usual_kind(bars.label), row[bars.label]),
                "low": low,
                "high": high,
                "end": max(low, high),
                "text": worded(bars.kind, row[bars.value]),
                "colour": COLOURS.get(row[bars.colour or bars.label], NAVY),
            }
        )
        y += 1
    left = min(150, _width(rows, "label") + 18)
    down = alt.Y("y:Q", axis=None, scale=alt.Scale(domain=[y, 0], nice=False))
    ends = [0, *(row[end] for row in rows for end in ("low", "high"))]
    scale = alt.Scale(domain=[min(ends), max(ends) if any(ends) else 1], nice=False)
    across = alt.X(
        "low:Q",
        axis=axis(bars.kind, bars.title, tickCount=3, grid=False, domain=True, ticks=True),
        scale=scale,
    )
    base = marks(rows).encode(y=down)
    layers = [
        base.mark_rule(strokeWidth=_ROW - 6).encode(x=across, x2="high:Q", color=coloured()),
        base.mark_tick(color=MUTED, size=_ROW, orient="vertical").encode(x=alt.XDatum(0)),
        base.mark_text(align="right", x=-7, limit=left - 8).encode(text="label:N"),
        base.mark_text(align="left", dx=5).encode(x="end:Q", text="text:N"),
        marks(headings)
        .mark_text(align="left", x=-left, fontWeight="bold", limit=WIDTH)
        .encode(y=down, text="text:N"),
    ]
    return framed(layers, y * _ROW, left=left, right=_width(rows, "text") + 10)


def _lines(lines: Lines) -> alt.LayerChart:
    x, y, kinds, titles = lines.x, lines.y, lines.kinds, lines.titles
    height = 220
    rows, ends = [], []
    drawn = lines.frame.drop_nulls([x, y]).sort(x, maintain_order=True).cast({pl.Date: pl.Int32})
    for place, ((key,), part) in enumerate(drawn.group_by(lines.series, maintain_order=True)):
        style = {
            "name": worded(usual_kind(lines.series), key),
            "colour": COLOURS.get(key, PALETTE[place % 6]),
        }
        rows += [{"x": a, "y": b, **style} for a, b in part.select(x, y).iter_rows()]
        ends.append(dict(rows[-1]))
    _spread(ends, max((abs(row["y"]) for row in rows), default=0) * (_FONT_SIZE + 2) / height)
    powers = [10.0**power for power in range(-6, 13)]
    ticks = {"values": powers} if lines.log_x else {}
    if kinds[0] is DATE:
        days = drawn[x].unique().sort()
        ticks = {"values": days.gather_every(-(-len(days) // 4)).to_list()}
    scale = alt.Scale(type="log" if lines.log_x else "linear", nice=False, zero=False)
    # Set low, so that the first label clears that of the other axis.
    across = axis(kinds[0], titles[0], labelPadding=9, titlePadding=5, **ticks)
    # The upright title lies above its axis, where it is read without turning the head.
    upright = axis(kinds[1], titles[1], titleAngle=0, titleAlign="left", titleX=-46, titleY=-12)
    layers = [
        marks(rows)
        .mark_line(strokeWidth=2)
        .encode(
            x=alt.X("x:Q", scale=scale, axis=across),
            y=alt.Y("y:Q", axis=upright),
            color=coloured(),
            detail="name:N",
        ),
        *lines.over,
        marks(ends)
        .mark_square(size=50, opacity=1, xOffset=9)
        .encode(x="x:Q", y="y:Q", color=coloured()),
        marks(ends).mark_text(align="left", dx=16).encode(x="x:Q", y="y:Q", text="name:N"),
    ]
    return framed(layers, height, left=46, right=min(130, _width(ends, "name") + 20), top=28)


def _width(rows: Sequence[dict[str, Any]], name: str) -> float:
    return _LETTER * max((len(row[name]) for row in rows), default=0)


def _spread(ends: list[dict[str, Any]], gap: float) -> None:
    """Lower the labels that would overlap the one above."""
    ceiling = math.inf
    for end in sorted(ends, key=lambda end: -end["y"]):
        end["y"] = min(end["y"], ceiling)
        ceiling = end["y"] - gap
