"""All of a file's doubts at once, with a layout that answers them.

One doubt hides the next: until the drawn amount is found, nobody asks about its decimal mark. So a
refused file is tried again with the likeliest answers, out of sight, until nothing more is asked.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from sme_impact.data import DATA
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.reference_dates import reference_dates
from sme_impact.flows.intake.register import load, raw_table, validate
from sme_impact.flows.intake.sources.scales import read_scale, scale_file
from sme_impact.flows.intake.sources.source import Source
from sme_impact.reports.layouts.starter import starter_lines
from sme_impact.reports.layouts.suggestions import CURABLE, suggestions
from sme_impact.reports.wording import listed
from sme_impact.schemas.errors import DataRefused, SmeImpactError, UsageError
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.inputs.register import FAULT
from sme_impact.schemas.table import Column, complete
from sme_impact.transforms.intake.doubts import Doubt, Unresolved, setting
from sme_impact.transforms.intake.inference.binding import OpenFile, bound
from sme_impact.transforms.intake.layouts import own_layout, pasted
from sme_impact.transforms.intake.names import undated
from sme_impact.transforms.validation.rejects import grounds_to_refuse, tally_files

_MOST_ROUNDS, _MOST_FILES = 12, 5


@dataclass(frozen=True)
class Advice:
    """For the files that share a layout: their doubts, and the faults that no layout would mend."""

    source: Source  # The last of them, with each doubt answered.
    refusal: Unresolved | None
    faults: list[str]


@dataclass(frozen=True)
class Adviser:
    sources: Sequence[Source]
    as_of: date | None
    budget: Budget
    max_rejected: float
    each_date: bool = False

    @cached_property
    def by_layout(self) -> dict[Path, list[Source]]:
        """Where the answers belong: not in a layout that is ours, or that other banks share."""
        own = {each.name: own_layout(undated(each.home)) for each in self.sources}
        users, found = defaultdict(set), defaultdict(list)
        for each in self.sources:
            users[each.layout_path].add(own[each.name])
        for each in self.sources:
            path = each.layout_path
            is_its_own = path and len(users[path]) == 1 and not path.is_relative_to(DATA)
            found[path if path and is_its_own else own[each.name]].append(each)
        return found

    def all_doubts(self, first: Unresolved) -> Unresolved:
        """This refusal, with what its file would be asked next."""
        owners = [each for each in self.sources if first.name.startswith(each.name)]
        if not owners:
            return first
        source = max(owners, key=lambda each: len(each.name))
        return self.advice([source], first.doubts).refusal or first

    def on_rejects(self, causes: pl.DataFrame) -> Iterator[str]:
        """What a layout can do about too many rejects. `causes` is the table `reject_causes`."""
        files = set(causes.filter(pl.col("code").is_in(CURABLE))["file"])
        for source in [each for each in self.sources if each.name in files][:_MOST_FILES]:
            if refusal := self.advice([source]).refusal:
                yield str(refusal)

    def on_every_file(self) -> Iterator[str]:
        for advice in map(self.advice, self.by_layout.values()):
            yield from map(str, filter(None, [advice.refusal, *advice.faults]))

    def advice(self, sources: Sequence[Source], known: Sequence[Doubt] = ()) -> Advice:
        """Each file is tried with the answers that those before it needed."""
        doubts: list[Doubt] = []
        names, faults, lines = [], [], ""
        for source in sources:
            found = list(known)
            for _ in range(_MOST_ROUNDS):
                if found:
                    doubts += found
                    names.append(source.name)
                    lines = Unresolved(source.name, doubts).lines
                answered = _answered(source, lines)
                try:
                    found = [each for each in self._next_doubts(answered) if each not in doubts]
                except SmeImpactError as fault:
                    faults.append(str(fault))
                    break
                if not found:
                    break
        if not doubts:
            return Advice(answered, None, faults)
        target = next(
            at for at, own in self.by_layout.items() if any(each is source for each in own)
        )
        if (base := source.layout_path) and base != target:
            path = base.stem if base.is_relative_to(DATA) else os.path.relpath(base, target.parent)
            doubts[0] = replace(
                doubts[0], settings=(setting("", "extends", path), *doubts[0].settings)
            )
        name = listed(list(dict.fromkeys(names)), most=2)
        return Advice(answered, Unresolved(name, doubts, _shown(target)), faults)

    def _next_doubts(self, source: Source) -> list[Doubt]:
        """With the other files unread, but for the registers that protections need."""
        registers = [each for each in self.sources if each.holds == "register"]
        needed = [
            each
            for each in registers
            if source.holds != "register" and source.beside in (None, each.name)
        ]
        others = [
            FileReading(name=each.name, holds=each.holds, rows=0)
            for each in self.sources
            if each.name not in (source.name, *(one.name for one in needed))
            and each.beside in (None, source.name)
            and (not self.each_date or each.named_day == source.named_day)
        ]
        with TemporaryDirectory(prefix="sme-impact-") as scratch:
            try:
                day = self.as_of
                if self.each_date and not day:
                    [days] = reference_dates([source], self.budget)
                    day = days[-1] if days else source.named_day
                    source = _answered(source, f"[rates.{day}]" if day else "")
                intake = load(
                    [*needed, source],
                    Path(scratch),
                    as_of=day,
                    budget=self.budget,
                    executor=in_threads,
                    others=others,
                )
            except Unresolved as refusal:
                return refusal.doubts if not needed or refusal.name.startswith(source.name) else []
            return self._of_rejects(intake.files[source.name][0].parts)

    def _of_rejects(self, parts: list[Part]) -> list[Doubt]:
        if not parts:
            return []
        read, rejected, cells = map(pl.concat, zip(*in_threads(_faults, parts), strict=True))
        if not grounds_to_refuse(read, rejected, self.max_rejected):
            return []
        cells = cells.group_by("field", "code", "cell").sum().sort("field", "code", "cell")
        return list(suggestions(cells, parts[0].plan, sum(part.rows for part in parts)))


def write_drafts(adviser: Adviser, target: Path | None) -> Iterator[str]:
    """For --write-layout: at `target`, or else where each is found. It says what it wrote."""
    groups = adviser.by_layout
    if target:
        registers = [own for own in groups.values() if own[0].holds == "register"]
        if len(registers) != 1:
            raise UsageError("Several banks need a layout each. Give --write-layout with no file.")
        groups = {target: registers[0]}
    for path, sources in groups.items():
        if not target and path.exists():
            continue
        advice = adviser.advice(sources)
        if not (target or advice.refusal):
            continue
        source, file = advice.source, None
        with TemporaryDirectory(prefix="sme-impact-") as scratch, suppress(DataRefused):
            file = OpenFile(source.spec, raw_table(source, Path(scratch), adviser.budget), {})
            file = bound(source.spec, file.table, source.scale)
        doubts = advice.refusal.doubts if advice.refusal else []
        text = "\n".join(starter_lines(file, doubts, sources[0].layout if target else None))
        try:
            path.parent.mkdir(exist_ok=True, parents=not target)
            with path.open("x", encoding="utf-8") as layout:
                layout.write(text)
        except OSError as error:
            raise UsageError(
                f"Cannot write {path}: {error.strerror}. Name another file."
            ) from error
        left = sum(any(each.is_open for each in doubt.settings) for doubt in doubts)
        yield f"Wrote {_shown(path)}: {len(doubts) - left} to CHECK, and {left} to ANSWER."


def _shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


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
