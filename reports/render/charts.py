"""Charts as static SVG, in one style, from Vega-Lite specifications.

Each is drawn as wide as a phone, so that its text stays legible there; a laptop enlarges it.
"""

import math
from collections.abc import Sequence
from textwrap import wrap
from typing import Any

import polars as pl
import vl_convert

from sme_impact.reports.blocks import Bars, Chart, Lines, Spec, usual_kind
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
_LINE = 0.66  # A further line of a label, in rows.
_WIDEST_LABEL, _LONGEST = 140, 300  # In pixels, and in letters.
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
COLOURED = {"field": "colour", "type": "nominal", "scale": None}  # Rows name their own.
ZERO = {"datum": 0}


def as_svg(drawing: Bars | Lines | Spec) -> str:
    """A specification holds its own rows and names no address, so nothing is fetched."""
    return vl_convert.vegalite_to_svg({**_spec(drawing), "config": _THEME})


def _spec(drawing: Bars | Lines | Spec) -> Spec:
    if isinstance(drawing, Bars):
        return _bars(drawing)
    return _lines(drawing) if isinstance(drawing, Lines) else drawing


def standalone(chart: Chart, notices: Sequence[str] = ()) -> str:
    """For use away from the page: with its title, and a margin all round."""
    spec = _spec(chart.drawing)
    lines = [line for notice in notices for line in wrap(notice, 70)]
    padding = {side: size + 16 for side, size in spec["padding"].items()}
    padding["top"] += 14 * (1 + len(lines))
    look = {"fontSize": 13, "color": INK, "anchor": "start", "frame": "bounds"}
    title = {"text": chart.table.title, "subtitle": lines or None, **look}
    return as_svg(spec | {"title": title, "padding": padding})


def marks(rows: Sequence[Spec], mark: Spec, **channels: Spec | str) -> Spec:
    """A layer with a mark for each row. A channel that is a string names a field of text."""
    encoding = {name: {"field": to} if isinstance(to, str) else to for name, to in channels.items()}
    return {"data": {"values": list(rows)}, "mark": mark, "encoding": encoding}


def number(field: str, **more: Any) -> Spec:
    """A channel for a field of numbers."""
    return {"field": field, "type": "quantitative", **more}


def between(start: float, end: float) -> Spec:
    """A scale with exactly these ends."""
    return {"domain": [start, end], "nice": False}


def framed(
    layers: Sequence[Spec], height: float, *, left: float, right: float, top: float = 8
) -> Spec:
    """Layers on a plot `height` high, with margins for their labels and one axis below."""
    size = {"width": WIDTH - left - right, "height": height, "autosize": "none"}
    padding = {"left": left, "right": right, "top": top, "bottom": 42}
    return {"layer": list(layers), "padding": padding, **size}


def axis(kind: Kind, title: str | None, **more: Any) -> Spec:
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
    return {"title": title, "labelExpr": label, "tickCount": 4, **more}


def _bars(bars: Bars) -> Spec:
    group, start = bars.group, bars.start
    rows: list[Spec] = []
    headings: list[Spec] = []
    labels: list[Spec] = []
    y, last = 0.0, None
    for row in bars.frame.iter_rows(named=True):
        heading = worded(usual_kind(group), row[group]) if group else None
        if heading != last:
            y, last, lines = y + (0.4 if headings else 0), heading, wrapped(heading or "", WIDTH)
            headings += [{"y": y + 0.5 + n * _LINE, "text": text} for n, text in enumerate(lines)]
            y += 1 + (len(lines) - 1) * _LINE
        label = wrapped(
            worded(bars.names or usual_kind(bars.label), row[bars.label]), _WIDEST_LABEL
        )
        labels += [{"y": y + 0.5 + n * _LINE, "text": text} for n, text in enumerate(label)]
        more = (len(label) - 1) * _LINE
        low = (row[start] or 0) if start else 0
        high = low + (row[bars.value] or 0)
        colour = row[bars.colour or bars.label]
        if bars.total:
            colour = "total" if colour == bars.total else "rise" if row[bars.value] > 0 else "fall"
        rows.append(
            {
                "y": y + 0.5 + more / 2,
                "low": low,
                "high": high,
                "end": max(low, high),
                "text": worded(bars.kind, row[bars.value]),
                "colour": COLOURS.get(colour, NAVY),
            }
        )
        y += 1 + more
    left = _width(labels, "text") + 18
    down = number("y", axis=None, scale=between(y, 0))
    ends = [0, *(row[end] for row in rows for end in ("low", "high"))]
    right = _width(rows, "text") + 10
    per_pixel = (max(ends) - min(ends)) / (WIDTH - left - right)
    for row in rows:  # The line at 0 would strike a figure through, and hide its sign.
        if row["end"] < 0 < row["end"] + per_pixel * (_length(row["text"]) + 7):
            row["end"] = 0
    ticks = 3 if WIDTH - left - right > 170 else 2
    ruler = axis(bars.kind, bars.title, tickCount=ticks, grid=False, domain=True, ticks=True)
    across = number("low", axis=ruler, scale=between(min(ends), max(ends) if any(ends) else 1))
    bar = {"type": "rule", "strokeWidth": _ROW - 6}
    zero = {"type": "tick", "color": MUTED, "size": _ROW, "orient": "vertical"}
    beside = {"type": "text", "align": "right", "x": -7}
    value = {"type": "text", "align": "left", "dx": 5}
    bold = {"type": "text", "align": "left", "x": -left, "fontWeight": "bold"}
    layers = [
        marks(rows, bar, x=across, x2="high", y=down, color=COLOURED),
        marks(labels, zero, x=ZERO, y=down),
        marks(labels, beside, y=down, text="text"),
        marks(rows, value, x=number("end"), y=down, text="text"),
        marks(headings, bold, y=down, text="text"),
    ]
    return framed(layers, y * _ROW, left=left, right=right)


def _lines(lines: Lines) -> Spec:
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
    gap = max((abs(row["y"]) for row in rows), default=0) * (_FONT_SIZE + 2) / height
    _spread(ends, gap)
    powers = [10.0**power for power in range(-6, 13)]
    ticks = {"values": powers} if lines.log_x else {}
    if kinds[0] is DATE:
        days = drawn[x].unique().sort()
        ticks = {"values": days.gather_every(max(1, -(-len(days) // 4))).to_list()}
    scale = {"nice": False} | ({"type": "log"} if lines.log_x else {"zero": False})
    # Set low, so that the first label clears that of the other axis.
    across = axis(kinds[0], titles[0], labelPadding=9, titlePadding=5, **ticks)
    # The upright title lies above its axis, where it is read without turning the head.
    upright = axis(kinds[1], titles[1], titleAngle=0, titleAlign="left", titleX=-46, titleY=-12)
    axes = {"x": number("x", scale=scale, axis=across), "y": number("y", axis=upright)}
    at = {"x": number("x"), "y": number("y")}
    square = {"type": "square", "size": 50, "opacity": 1, "xOffset": 9}
    layers = [
        marks(
            rows,
            {"type": "line", "strokeWidth": lines.width},
            **axes,
            color=COLOURED,
            detail="name",
        ),
        *lines.over,
        marks(ends, square, **at, color=COLOURED),
        marks(ends, {"type": "text", "align": "left", "dx": 16}, **at, text="name"),
    ]
    if lines.dots is not None:
        dots = lines.dots.to_dicts()
        labels = [dict(dot) for dot in dots if dot.get("label")]
        _spread(labels, gap)
        beside = {"type": "text", "align": "left", "dx": 7, "fontSize": 10}
        layers.append(marks(dots, {"type": "circle", "size": 40, "opacity": 1, "color": RED}, **at))
        layers.append(marks(labels, beside, **at, text="label"))
    return framed(layers, height, left=46, right=_width(ends, "name") + 20, top=28)


def _width(rows: Sequence[Spec], name: str) -> float:
    return max((_length(row[name]) for row in rows), default=0)


def _length(text: str) -> float:
    """Capitals are a quarter wider than the mean letter, and the widest are twice as wide."""
    wide = sum(letter in "MWmw@%" or letter > "\u2e7f" for letter in text)
    return _LETTER * (len(text) + 0.27 * sum(map(str.isupper, text)) + 0.7 * wide)


def wrapped(text: str, pixels: float) -> list[str]:
    """Its lines, none wider than so many pixels. No label is cut, up to a length that none has."""
    text = text[:_LONGEST]
    fits = (wrap(text, letters) for letters in range(int(pixels / _LETTER), 3, -1))
    return next((lines for lines in fits if all(_length(n) <= pixels for n in lines)), []) or [text]


def _spread(ends: list[Spec], gap: float) -> None:
    """Lower the labels that would overlap the one above."""
    ceiling = math.inf
    for end in sorted(ends, key=lambda end: -end["y"]):
        end["y"] = min(end["y"], ceiling)
        ceiling = end["y"] - gap
