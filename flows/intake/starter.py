"""Write a file's first layout, for --write-layout."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from sme_impact.flows.intake.advice import Adviser
from sme_impact.flows.intake.register import raw_table
from sme_impact.reports.layouts.starter import starter_lines
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.transforms.intake.inference.binding import OpenFile, bound


def write_starter(adviser: Adviser, target: Path) -> None:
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
