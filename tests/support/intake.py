"""Save a register, and read it as a run would."""

import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.intake.advice import Adviser
from sme_impact.flows.intake.register import Intake, load, validate
from sme_impact.flows.intake.sources.source import find_sources
from sme_impact.schemas.inputs.register import FAULT
from sme_impact.schemas.table import complete


@dataclass
class Read:
    rows: pl.DataFrame
    intake: Intake
    links: pl.DataFrame | None  # The protections.

    def __getitem__(self, column):
        return self.rows[column].to_list()

    @property
    def reading(self):
        return self.intake.parsed[0].reading

    @property
    def plan(self):
        return self.intake.parsed[0].plan

    @property
    def carried(self):
        return dict(self.plan.carried.values())

    @property
    def faults(self):
        return self.rows.drop_nulls("code").select("line", "field", "code").rows()

    @property
    def set_aside(self):
        return [(row.line, row.reason, row.drawn) for row in self.reading.set_aside]

    @property
    def warnings(self):
        return "\n".join(self.reading.warnings)


def one_by_one(work, items):
    return [work(item) for item in items]


def read_files(*paths, layout=None, as_of=None, max_rows=1000, executor=one_by_one):
    with TemporaryDirectory() as scratch:
        sources = find_sources(paths, layout)
        intake = load(
            sources, Path(scratch), as_of=as_of, budget=Budget(max_rows), executor=executor
        )
        rows = pl.concat(executor(validate, intake.parts("register")), how="diagonal")
        links = [complete(each, FAULT) for each in executor(validate, intake.parts("protections"))]
    assert rows.height + sum(map(len, links)) == sum(each.reading.rows for each in intake.parsed)
    assert rows.height == sum(part.rows for part in intake.parts("register"))
    return Read(complete(rows, FAULT), intake, pl.concat(links, how="diagonal") if links else None)


def read_saved(folder, content, layout=None, name="loans.csv", **options):
    """`content` is text or bytes to save, or None if the file is there already."""
    if content is not None:
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    if layout is not None:
        (folder / f"{name}.layout.toml").write_text(layout, encoding="utf-8")
    return read_files(folder / name, **options)


def answered(path, **options):
    """Paste into its layout the lines of all a file's doubts. Gives the refusal's words."""
    adviser = Adviser(find_sources([path]), options.get("as_of"), Budget(), max_rejected=0.01)
    [words] = adviser.on_every_file()
    layout, lines = re.fullmatch(r"(?s).* in its layout \((.*?)\):\n(.*)", words).groups()
    with Path(layout).open("a", encoding="utf-8") as file:
        file.write(f"\n{lines}\n")
    return words


def column(header, cells):
    """A register in which one column is of interest."""
    others = {"drawn": "100", "rating": "37"}
    others = {name: cell for name, cell in others.items() if not header.startswith(name)}
    lines = [[header, *others], *([cell, *others.values()] for cell in cells)]
    return "".join(";".join(line) + "\n" for line in lines)
