"""Tables on the terminal, or as CSV or JSON."""

import json
import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from sme_impact.flows.cli.terminal import draw, remark, say, tell, write_data
from sme_impact.reports.blocks import Block, Grid, in_brief, plain_table
from sme_impact.reports.kinds import Kind
from sme_impact.reports.render.csv_file import as_csv
from sme_impact.reports.wording import printable

_UNLIMITED = 100_000
_TABLE_ROWS = 1000
_CUT = f"These are the first {_TABLE_ROWS:,} rows. --format csv or json prints them all."
_WIDEST_TEXT, _NARROWEST_TEXT = 80, 40


def print_notices(notices: Iterable[str], format: str) -> None:
    for notice in notices:
        remark(notice, format, "yellow")


def print_blocks(blocks: Iterable[Block], heading: str = "") -> None:
    """A table with no row is left out, and so is a column with no value."""
    if heading:
        say(heading, "bold")
    last: Block | None = heading or None
    for block in in_brief(list(blocks)):
        if isinstance(block, Grid) and block.frame.is_empty():
            continue
        if isinstance(last, Grid) or (last and isinstance(block, Grid)):
            say()
        if isinstance(block, Grid):
            filled = {name: how for name, how in block.columns.items() if block.frame[name].count()}
            _draw(replace(block, frame=block.frame.head(_TABLE_ROWS), columns=filled))
            if block.frame.height > _TABLE_ROWS:
                tell(_CUT)
        else:
            say(block if isinstance(block, str) else block.text)
        last = block


def print_table(
    frame: pl.DataFrame,
    format: str = "table",
    *,
    show: Mapping[str, Callable[[Any], str]] | None = None,
) -> None:
    """A frame as it is. `show`, which words a column, affects `table` alone."""
    if format == "table":
        _draw(plain_table("", frame, show))
    else:
        print_batches([frame], format)


def print_batches(batches: Iterable[pl.DataFrame], format: str) -> None:
    """Print an answer that may not fit in memory. It comes in at least one batch."""
    if format == "json":
        write_data(_as_json(batches))
    elif format == "csv":
        write_data(as_csv(batch, header=number == 0) for number, batch in enumerate(batches))
    else:
        shown: list[pl.DataFrame] = []
        for batch in batches:
            shown.append(batch)
            if cut := sum(map(len, shown)) > _TABLE_ROWS:
                break
        print_table(pl.concat(shown).head(_TABLE_ROWS))
        if cut:
            tell(_CUT)


def _as_json(batches: Iterable[pl.DataFrame]) -> Iterator[str]:
    opening = "["
    for rows in (rows for batch in batches for rows in batch.iter_slices(_TABLE_ROWS)):
        objects = (json.dumps(_plain(row), default=str) for row in rows.iter_rows(named=True))
        yield f"{opening}\n " + ",\n ".join(objects)
        opening = ","
    yield "[]\n" if opening == "[" else "\n]\n"


def _draw(table: Grid) -> None:
    columns = list(table.columns.items())
    rows = [
        [_cell(kind, row[name]) for name, (_, kind) in columns]
        for row in table.frame.iter_rows(named=True)
    ]
    first = int(table.grouped)
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    room = shutil.get_terminal_size((160, 0)).columns
    for place, (name, (heading, kind)) in enumerate(columns[first:], first):
        width = max((len(row[place]) for row in rows), default=0)
        if kind.excel and heading != name and len(heading) > width + 2:
            heading = "\n".join(heading.rsplit(" ", 1))
        is_last = place == len(columns) - 1
        widest = max(_NARROWEST_TEXT, room) if is_last else _WIDEST_TEXT
        grid.add_column(
            Text(printable(heading)),
            justify="right" if kind.excel else "left",
            no_wrap=bool(kind.excel),
            overflow="fold",
            max_width=None if kind.excel else widest,
        )
        room -= max(width, *map(len, heading.split("\n"))) + 2
    for place, row in enumerate(rows):
        if table.grouped and (place == 0 or row[0] != rows[place - 1][0]):
            grid.add_row(Text(f"\n{row[0]}" if place else row[0], style="bold"))
        grid.add_row(*map(Text, row[first:]))
    if table.title:
        say(table.title, "bold")
    # Rich crops what does not fit, and a cropped figure is a wrong one: overflow instead.
    needed = Console(width=_UNLIMITED).measure(grid).maximum
    draw(grid, max(needed, Console().width))
    if table.note:
        say(table.note, "dim")


def _cell(kind: Kind, value: Any) -> str:
    return "" if value is None else printable((kind.terminal or kind.show)(value))


def _plain(value: Any) -> Any:
    """JSON has neither decimals nor NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
