"""Files that do not belong in one run: those of different dates, and one that was sent twice."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import PurePath

import polars as pl

from sme_impact.flows.intake.inference.parse import ParsedFile
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.transforms.intake.names import undated
from sme_impact.transforms.validation.cells import read_columns

_A_MONTH = 28  # Names that are closer may tell when each file was made, not what it shows.
_OR_TOGETHER = "Or give --as-of to take them together."


def reference_date(readings: Sequence[FileReading], given: date | None) -> date | None:
    dated = {each.as_of: each.name for each in readings if each.as_of}
    if len(dated) > 1 and given is None:
        raise _of_dates(dated, _OR_TOGETHER)
    return given or next(iter(dated), None)


def refuse_two_dates(readings: Sequence[FileReading], given: date | None) -> None:
    """By their own dates, or else those in their names. One bank's may never be added up."""
    days = {
        each.name: each.as_of or each.named_day for each in readings if each.holds == "register"
    }
    dated = sorted(
        (day, each.name, each.banks) for each in readings if (day := days.get(each.name))
    )
    first: dict[str, tuple[date, str]] = {}
    for day, name, banks in dated:
        for bank in banks:
            earlier, other = first.setdefault(bank, (day, name))
            is_series = undated(PurePath(name)).name == undated(PurePath(other)).name
            if (day - earlier).days >= (1 if is_series else _A_MONTH):
                raise _of_dates({earlier: other, day: name}, f"Bank {bank} would count twice.")
    if dated and not given and (dated[-1][0] - dated[0][0]).days >= _A_MONTH:
        raise _of_dates({day: name for day, name, _ in (dated[0], dated[-1])}, _OR_TOGETHER)


def _of_dates(files: Mapping[date, str], more: str) -> DataRefused:
    dates = "; ".join(f"{name} is at {day}" for day, name in sorted(files.items()))
    return DataRefused(
        f"The files have different reference dates: {dates}. Give --each-date, for a run at each. "
        f"{more} If a name's date is not the file's, give as_of under [constants] in its layout."
    )


def refuse_copies(files: Sequence[ParsedFile]) -> None:
    """A copy gives the same values, in any format and any order of rows or columns."""

    def outline(file: ParsedFile) -> Hashable:
        reading, scale = file.reading, file.plan.scale
        return reading.holds, reading.rows, scale and scale.name, *reading.banks

    for alike in _alike(files, outline):
        own_id = alike[0].plan.table.key[-1]
        if all(own_id in {*file.plan.fields, *file.plan.layout.columns} for file in alike):
            continue  # Their rows would be rejected as duplicates.
        # One amount tells most files apart.
        for same in _alike(alike, partial(_digest, names={"drawn", "value", "currency"})):
            shared = set.intersection(*({*file.plan.fields} for file in same))
            for first, second, *_ in _alike(same, partial(_digest, names=shared)):
                raise DataRefused(
                    f"{second.plan.file} has the same rows as {first.plan.file}, so they would "
                    f'count twice. Remove one. If they are different loans, put {own_id} = "" '
                    "under [columns] in the layout of each."
                )


def _alike(
    files: Iterable[ParsedFile], key: Callable[[ParsedFile], Hashable]
) -> Iterator[list[ParsedFile]]:
    groups: dict[Hashable, list[ParsedFile]] = {}
    for file in files:
        groups.setdefault(key(file), []).append(file)
    return (group for group in groups.values() if len(group) > 1)


def _digest(file: ParsedFile, names: set[str]) -> int:
    fields = {name: field for name, field in file.plan.fields.items() if name in names}
    read = (read_columns(part.read(), replace(file.plan, fields=fields)) for part in file.parts)
    frames = (pl.DataFrame({name: each[name].values for name in sorted(each)}) for each in read)
    return sum(int(frame.hash_rows().sum()) for frame in frames if frame.width) % 2**64
