"""Read a run's reports back as a reader would."""

import html
import re
import zipfile

from sme_impact.flows.report import read_report, sections_of
from sme_impact.reports.blocks import Caveat, KeyFigures
from sme_impact.reports.kinds import worded
from sme_impact.reports.render.page import as_page


class Read:
    """A run's sections, without the cost of drawing them."""

    def __init__(self, run):
        self.sections = sections_of(read_report(run))
        self.tables = {table.title: table for each in self.sections for table in each.tables}

    def rows(self, title):
        table = self.tables[title]
        return [
            [worded(kind, row[name]) for name, (_, kind) in table.columns.items()]
            for row in table.frame.to_dicts()
        ]

    @property
    def words(self):
        return " ".join(_words(block) for each in self.sections for block in each.blocks)


def _words(block):
    if isinstance(block, KeyFigures):
        return " ".join(f"{one.label} {one.value} {' '.join(one.details)}" for one in block.figures)
    return block.text if isinstance(block, Caveat) else block if isinstance(block, str) else ""


def page_of(run, title, **options):
    """The page of one section."""
    report = read_report(run, **options)
    return as_page(report, [each for each in sections_of(report) if each.title == title])


def page_text(folder):
    source = (folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", source, flags=re.DOTALL))


def all_bytes(folder):
    """Everything in both files, hidden parts included, as text."""
    with zipfile.ZipFile(folder / "report.xlsx") as book:
        parts = [book.read(name).decode() for name in book.namelist()]
    return html.unescape("\n".join([(folder / "report.html").read_text(encoding="utf-8"), *parts]))
