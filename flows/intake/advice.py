"""All of a file's doubts at once, with a layout that answers them.

One doubt hides the next: until the drawn amount is found, nobody asks about its decimal mark. So a
refused file is tried again with the likeliest answers, out of sight, until nothing more is asked.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from sme_impact.data import DATA
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.register import load, raw_table, validate
from sme_impact.flows.intake.sources.scales import read_scale, scale_file
from sme_impact.flows.intake.sources.source import Source
from sme_impact.reports.layouts.starter import starter_lines
from sme_impact.reports.layouts.suggestions import CURABLE, suggestions
from sme_impact.schemas.errors import DataRefused, SmeImpactError, UsageError
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.inputs.register import FAULT
from sme_impact.schemas.table import Column, complete
from sme_impact.transforms.intake.doubts import Doubt, Unresolved, setting
from sme_impact.transforms.intake.inference.binding import OpenFile, bound
from sme_impact.transforms.intake.layouts import pasted
from sme_impact.transforms.validation.rejects import grounds_to_refuse, tally_files

_MOST_ROUNDS, _MOST_FILES = 12, 5


@dataclass(frozen=True)
class Adviser:
    sources: Sequence[Source]
    as_of: date | None
    budget: Budget
    max_rejected: float

    def all_doubts(self, first: Unresolved) -> Unresolved:
        """This refusal, with what its file would be asked next."""
        owners = [each for each in self.sources if first.name.startswith(each.name)]
        if not owners:
            return first
        source = max(owners, key=lambda each: len(each.name))
        return Unresolved(source.name, self.draft(source, first.doubts)[1])

    def on_rejects(self, causes: pl.DataFrame) -> Iterator[str]:
        """What a layout can do about too many rejects. `causes` is the table `reject_causes`."""
        files = set(causes.filter(pl.col("code").is_in(CURABLE))["file"])
        for source in [each for each in self.sources if each.name in files][:_MOST_FILES]:
            if doubts := self.draft(source)[1]:
                yield str(Unresolved(source.name, doubts))

    def draft(self, source: Source, known: Sequence[Doubt] = ()) -> tuple[Source, list[Doubt]]:
        """The source with each doubt answered, and those doubts."""
        doubts: list[Doubt] = []
        found = list(known) or self._next_doubts(source)
        if found and source.layout_path and source.layout_path.is_relative_to(DATA):
            # A layout of its own takes the place of the built-in one.
            stated = source.layout.file.model_dump(exclude_none=True).items()
            kept = (setting("file", key, value) for key, value in stated)
            found[0] = replace(found[0], settings=(*kept, *found[0].settings))
        for _ in range(_MOST_ROUNDS):
            if not (found := [doubt for doubt in found if doubt not in doubts]):
                break
            doubts += found
            source = _answered(source, Unresolved(source.name, found).lines)
            found = self._next_doubts(source)
        return source, doubts

    def _next_doubts(self, source: Source) -> list[Doubt]:
        registers = [each for each in self.sources if each.holds == "register"]
        its_own = [each for each in registers if source.beside in (None, each.name)]
        sources = [source] if source.holds == "register" else [*its_own, source]
        unread = [each for each in registers if each.name not in (one.name for one in sources)]
        with TemporaryDirectory(prefix="sme-impact-") as scratch:
            try:
                intake = load(
                    sources,
                    Path(scratch),
                    as_of=self.as_of,
                    budget=self.budget,
                    executor=in_threads,
                    others=[FileReading(name=each.name, rows=0) for each in unread],
                )
                return self._of_rejects(intake.files[source.name][0].parts)
            except Unresolved as refusal:
                is_own = source.holds == "register" or refusal.name.startswith(source.name)
                return refusal.doubts if is_own else []
            except SmeImpactError:  # No layout would help. The next run will say what does.
                return []

    def _of_rejects(self, parts: list[Part]) -> list[Doubt]:
        if not parts:
            return []
        read, rejected, cells = map(pl.concat, zip(*in_threads(_faults, parts), strict=True))
        if not grounds_to_refuse(read, rejected, self.max_rejected):
            return []
        cells = cells.group_by("field", "code", "cell").sum().sort("field", "code", "cell")
        return list(suggestions(cells, parts[0].plan, sum(part.rows for part in parts)))


def write_starter(adviser: Adviser, target: Path) -> None:
    """A register's first layout, for --write-layout."""
    registers = [source for source in adviser.sources if source.holds == "register"]
    if len(registers) != 1 or registers[0].layout.file.format:
        raise UsageError("--write-layout needs exactly one register, and not AnaCredit's datasets.")
    source, doubts = adviser.draft(registers[0])
    with TemporaryDirectory(prefix="sme-impact-") as scratch:
        file = OpenFile(source.spec, raw_table(source, Path(scratch), adviser.budget), {})
        with suppress(DataRefused):
            file = bound(source.spec, file.table, source.scale)
    text = "\n".join(starter_lines(file, doubts))
    try:
        with target.open("x", encoding="utf-8") as layout:
            layout.write(text)
    except OSError as error:
        raise UsageError(f"Cannot write {target}: {error.strerror}. Name another file.") from error


def _faults(part: Part) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The tallies of a part's rows and of its rejects, and how many rows have each bad cell."""
    rows = complete(validate(part), FAULT | {"drawn": Column("amount", "")})
    faulty = rows.drop_nulls("code")
    return tally_files(rows), tally_files(faulty), faulty.group_by("field", "code", "cell").len()


def _answered(source: Source, lines: str) -> Source:
    layout, scale = pasted(source.layout, lines), source.scale
    if layout.file.rating_scale != source.layout.file.rating_scale:
        scale = read_scale(scale_file(layout, source.layout_path))
    return source.model_copy(update={"layout": layout, "scale": scale})
