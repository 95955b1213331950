"""The report as one HTML file, with no script and no request."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from sme_impact.reports.blocks import Block, Grid, Report, Section, in_brief
from sme_impact.reports.in_use import in_use
from sme_impact.reports.kinds import worded
from sme_impact.reports.render.charts import as_svg
from sme_impact.reports.wording import printable

# These keep the page small whatever the register holds. The workbook has the rest.
MOST_ROWS = 400
_MOST_LETTERS = 300
_DARKEST = 0.6
_UNBROKEN = re.compile(r"[+−-]€[\d,.]+\w*|Basel I+|IRB-[FA]")


class Cell(NamedTuple):
    text: str
    numeric: bool
    shade: float


def as_page(report: Report, sections: Sequence[Section], bank: str | None = None) -> str:
    page = _templates().get_template("page.html")
    shown = list if report.all_approaches else in_use
    return page.render(
        report=report, manifest=report.manifest, sections=sections, shown=shown, bank=bank
    )


def as_brief(report: Report, **parts: object) -> str:
    page = _templates().get_template("brief.html")
    return page.render(report=report, manifest=report.manifest, **parts)


def as_notebook_cell(blocks: Sequence[Block]) -> str:
    """What the terminal would show, as HTML."""
    return _templates().get_template("notebook.html").render(blocks=in_brief(blocks))


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "svg": lambda drawing: Markup(as_svg(drawing)),  # Vega escapes the text that it draws.
        "cells": _cells,
        "printable": printable,
        "prose": _prose,
        "kind": lambda block: type(block).__name__,
    }
    templates.globals["most_rows"] = MOST_ROWS
    return templates


def _prose(text: str) -> Markup:
    """A browser would break a line between a sign and its euros, or inside a name."""
    safe = str(escape(printable(text)))
    return Markup(_UNBROKEN.sub(r'<span class="word">\g<0></span>', safe))


def _cells(table: Grid) -> Iterator[list[Cell]]:
    rows = table.frame.head(MOST_ROWS).to_dicts()
    shaded = {place for place in range(len(rows)) if not table.is_total(place)}
    hottest = max((rows[place][name] or 0 for place in shaded for name in table.heat), default=0)
    for place, row in enumerate(rows):
        cells = []
        for name, (_, kind) in table.columns.items():
            text = worded(kind, row[name])
            if len(text) > _MOST_LETTERS:
                text = f"{text[:_MOST_LETTERS]}…"
            hot = hottest > 0 and name in table.heat and place in shaded
            shade = _DARKEST * max(0, row[name] or 0) / hottest if hot else 0
            cells.append(Cell(text, kind.excel is not None, round(shade, 2)))
        yield cells
