"""The date in a file's name or its folder's, and the name that is left for all its dates."""

import re
from datetime import date
from pathlib import PurePath
from typing import TypeVar

from sme_impact.schemas.inputs.reading import ISO
from sme_impact.transforms.validation.dates import parse_period

AnyPath = TypeVar("AnyPath", bound=PurePath)

# A day, a month or a quarter. A bare year could be a bank's code, so it must be the whole name.
_YEAR = r"(?:19|20)\d\d"
_PERIOD = rf"{_YEAR}(?:-\d\d(?:-\d\d)?|\d{{4}}|[-_ ]?[QT][1-4])|[QT][1-4][-_ ]?{_YEAR}"
_IN_NAME = re.compile(rf"(?<!\d)(?:{_PERIOD})(?!\d)|^{_YEAR}$", re.IGNORECASE)
FOLDERS = 3  # So many above a file may date it, or hold its layout.


def _day_in(name: str) -> date | None:
    if len(found := _IN_NAME.findall(name)) != 1:
        return None
    return parse_period(re.sub("[_ ]|(?<=^[QqTt].)(?=[0-9])", "-", found[0]), ISO)


def named_day(path: PurePath) -> date | None:
    """From the file's name, or else from that of the nearest folder that has one."""
    names = (path.name.partition(".")[0], *(folder.name for folder in path.parents[:FOLDERS]))
    return next(filter(None, map(_day_in, names)), None)


def undated(path: AnyPath) -> AnyPath:
    """q/A.csv for q/2025Q4/A.csv and q/A_2025-12-31.csv, and q/A/A.csv for q/A/2025Q4.csv."""
    stem, dot, rest = path.name.partition(".")
    above, near = path.parts[: -FOLDERS - 1], path.parts[-FOLDERS - 1 : -1]
    folder = type(path)(*above, *(name for name in near if not _day_in(name)))
    if _day_in(stem):
        stem = _IN_NAME.sub("", stem).strip("-_ ") or folder.name or stem
    return folder / f"{stem}{dot}{rest}"
