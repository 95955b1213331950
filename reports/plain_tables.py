"""A frame that has no declaration, shown with each column under its own name."""

from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from sme_impact.reports.blocks import Grid
from sme_impact.reports.kinds import Kind


def plain_table(
    title: str, frame: pl.DataFrame, show: Mapping[str, Callable[[Any], str]] | None = None
) -> Grid:
    """`show` words the values of some columns."""
    columns = {
        name: (name, Kind((show or {}).get(name, _worded), "General" if of.is_numeric() else None))
        for name, of in frame.schema.items()
    }
    return Grid(title, frame, columns)


def _worded(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return str(value)
