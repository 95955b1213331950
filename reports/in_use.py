"""Where the banks' own approaches are known, people are shown those alone unless they ask."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.reports.blocks import Bars, Block, Chart, Grid, Lines
from sme_impact.reports.wording import capitalised
from sme_impact.schemas.outputs.results import ACTUAL, APPROACHES

_WHAT_IF = re.compile(rf"(?<![^_])({'|'.join(APPROACHES)})$")

# For a reader who knows none of our codes.
PLAIN_APPROACHES = {
    "sa": "standard weights",
    "irb_f": "foundation models",
    "irb_a": "advanced models",
    ACTUAL: "the approaches in use",
}


def in_use(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        table = block.table if isinstance(block, Chart) else block
        if isinstance(table, Grid) and table.of_what_ifs:
            continue
        if isinstance(block, Chart):
            drawing = block.drawing
            if isinstance(drawing, Bars | Lines):
                drawing = replace(drawing, frame=drawing.frame.filter(_kept(drawing.frame)))
            yield Chart(drawing, _table(block.table))
        else:
            yield _table(block) if isinstance(block, Grid) else block


def _kept(rows: pl.DataFrame) -> pl.Series:
    if "approach" not in rows.columns or ACTUAL not in rows["approach"].cast(pl.String):
        return pl.repeat(True, rows.height, eager=True)
    return (
        rows.select(~col("approach").cast(pl.String).is_in(APPROACHES)).to_series().fill_null(True)
    )


def _table(table: Grid) -> Grid:
    """An approach is a row, or else a column whose name ends in it."""
    kept = _kept(table.frame)
    rows = table.frame.filter(kept)
    columns = {
        name: how
        for name, how in table.columns.items()
        if not (_WHAT_IF.search(name) and _WHAT_IF.sub(ACTUAL, name) in table.columns)
    }
    is_first = next(iter(columns), None) == "approach"
    is_alone = "approach" in columns and rows["approach"].unique().to_list() == [ACTUAL]
    if is_alone and (table.grouped or not is_first):
        del columns["approach"]
    totals = [new for new, old in enumerate(kept.arg_true()) if table.is_total(old)]
    grouped = table.grouped and not (is_alone and is_first)
    shown = replace(table, frame=rows, columns=columns, totals=totals, grouped=grouped)
    return shown.folded_if_long() if table.folded and table.folded_if_long().folded else shown


def approaches_in_words(exposures: pl.DataFrame, names: Mapping[str, str]) -> dict[str, str]:
    """By bank, from `bank_approaches`: its main approach, and any other with a twentieth of it."""
    rows = exposures.filter(col("exposure") >= 0.05 * col("exposure").sum().over("bank_id"))
    used = rows.sort("exposure", descending=True).group_by("bank_id").agg("approach_used")
    return {
        bank: capitalised(names[main]) + (", in part" if others else "")
        for bank, (main, *others) in used.rows()
    }
