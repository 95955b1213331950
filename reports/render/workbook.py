"""The report as a workbook: a sheet for each table, with its headings in the first row."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import IO, Any

import polars as pl
from xlsxwriter import Workbook

from sme_impact.reports.blocks import Caveat, Grid, Report, Section, declared_table
from sme_impact.schemas.outputs.tables import TABLES

# Excel's own limits. Two rows are kept for the note, and one for the headings.
MOST_ROWS = 1_048_576 - 3
_MOST_LETTERS = 32_767
_SHEET_NAME = 31

_CUT = "… (cut: the whole text is in the run's Parquet files)"
_WIDEST = 70
_HEADING = {"bold": True, "font_color": "white", "bg_color": "#0b4f7c", "text_wrap": True}


def write_workbook(report: Report, sections: Sequence[Section], file: IO[bytes]) -> None:
    """The sections' tables come first, then the run's own under the names that `query` uses."""
    with Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"created": report.manifest.started_at.replace(tzinfo=None)})
        writer = _Writer(book)
        writer.say("Capital against loans to small and medium firms", bold=True, font_size=16)
        writer.say(f"Run {report.manifest.run_id} under {report.rules.name}")
        for notice in report.notices:
            writer.say(notice, bold=True)
        stored = list(_stored(report))
        writer.taken |= {table.sheet for table in stored}
        for section in sections:
            writer.add(section, writer.free_name)
        title = "The run's tables, as `sme-impact query` has them"
        writer.add(Section(title, stored), lambda table: table.sheet)


def _stored(report: Report) -> Iterator[Grid]:
    for name, described in TABLES.items():
        if (frame := report.tables.get(name)) is not None and name not in report.stand_ins:
            whole = report.manifest.rejected if name == "rejects" else frame.height
            note = _cut_note(frame.height, whole, "rejects.csv") if frame.height < whole else ""
            table = declared_table(described.meaning, frame, described.columns)
            yield replace(table, note=note, sheet=name)


def _cut_note(shown: int, whole: int, where: str) -> str:
    return f"These are the first {shown:,} of {whole:,} rows. See {where} in the run's folder."


class _Writer:
    """Text goes through `write_string` alone, so that none is taken for a formula or a link."""

    def __init__(self, book: Any) -> None:
        self.book = book
        self.style = cache(lambda **style: book.add_format({"valign": "top", **style}))
        self.contents = book.add_worksheet("Contents")
        self.contents.hide_gridlines(2)
        self.contents.set_column(0, 0, 120)
        self.line = 0
        self.taken = {"contents", "history"}  # Excel keeps the second for itself.

    def say(self, text: str, **style: Any) -> None:
        self.contents.write_string(self.line, 0, fitted(text), self.style(text_wrap=True, **style))
        self.line += 1

    def add(self, section: Section, name_of: Callable[[Grid], str]) -> None:
        self.line += 1
        self.say(section.title, bold=True, font_size=13, font_color="#0b4f7c")
        for block in section.blocks:
            if isinstance(block, str | Caveat):
                self.say(block if isinstance(block, str) else block.text)
        link = self.style(font_color="#0563c1", underline=1, indent=1)
        for table in section.tables:
            name = name_of(table)
            text = name if name == table.title else f"{name}: {table.title}"
            self.contents.write_url(self.line, 0, f"internal:'{name}'!A1", link, text)
            self.line += 1
            self._fill(self.book.add_worksheet(name), table)

    def free_name(self, table: Grid) -> str:
        wanted = re.sub(r"[^\w ,.()€%-]+", "", table.sheet or table.title) or "Table"
        name, copy = wanted[:_SHEET_NAME].strip(), 1
        while name.lower() in self.taken:
            copy += 1
            name = f"{wanted[: _SHEET_NAME - 4].strip()} {copy}"
        self.taken.add(name.lower())
        return name

    def _fill(self, sheet: Any, table: Grid) -> None:
        frame = table.frame.head(MOST_ROWS)
        totals = {row % frame.height for row in table.totals if frame.height}
        for place, (name, (heading, kind)) in enumerate(table.columns.items()):
            align = "right" if kind.excel else "left"
            sheet.write_string(0, place, heading, self.style(align=align, **_HEADING))
            look = {"num_format": kind.excel or "@"}
            plain, bold = self.style(**look), self.style(bold=True, **look)
            widest = max(10, min(len(heading), 24))
            for row, value in enumerate(frame[name].to_list()):
                style = bold if row in totals else plain
                if value is None:
                    continue
                if not kind.excel:
                    text = fitted(kind.show(value))
                    if len(text) > _WIDEST:
                        style = self.style(text_wrap=True)
                    sheet.write_string(row + 1, place, text, style)
                    widest = max(widest, len(text))
                elif math.isfinite(value):
                    sheet.write_number(row + 1, place, value * kind.scale, style)
            if kind.excel:
                largest = frame.select(pl.col(name).cast(pl.Float64).abs().max()).item() or 0
                widest = max(widest, len(f"{largest:,.2f}") + 2)
            sheet.set_column(place, place, min(widest, _WIDEST) + 3)
        sheet.freeze_panes(1, 1)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        if frame.height > 1 and not totals:
            sheet.autofilter(0, 0, frame.height, len(table.columns) - 1)
        notes = [table.note]
        if frame.height < table.frame.height:
            notes.append(_cut_note(frame.height, table.frame.height, "the Parquet files"))
        if note := " ".join(filter(None, notes)):
            # On the first sheet too, where a reader who never scrolls to the foot sees it.
            sheet.write_string(frame.height + 2, 0, fitted(note), self.style(italic=True))
            self.say(note, italic=True, font_color="#566370", indent=2)


def fitted(text: str) -> str:
    # XlsxWriter would store text of this form as the XML of a rich string.
    if text.startswith("<r>") and text.endswith("</r>"):
        text += " "
    return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - len(_CUT)] + _CUT
