"""Dates as people write them. The order of day and month is an argument, never a guess."""

import re
from datetime import date, datetime, timedelta

from sme_impact.schemas.inputs.reading import ISO
from sme_impact.transforms.validation.words import SPACES, header_key

DAY_FIRST, MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"

_TIME = re.compile(r"[ T]\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?( ?(Z|UTC|[-+]\d\d(:?\d\d)?))?$")
_MONTHS = (
    "jan january janv janvier, feb february fev fevr fevrier, mar march mars, apr april avr avril,"
    "may mai, jun june juin, jul july juil juillet, aug august aout, sep sept september septembre,"
    "oct october octobre, nov november novembre, dec december decembre"
)
_MONTH = {name: str(n) for n, names in enumerate(_MONTHS.split(","), 1) for name in names.split()}


def parse_date(text: str, pattern: str) -> date | None:
    """The date in `text`, or None.

    A date that starts with its year or names its month is read under any pattern. Under DAY_FIRST
    and MONTH_FIRST any separator will do, and a year of two digits is in this century.
    """
    text = text.strip(SPACES)
    if pattern not in (ISO, DAY_FIRST, MONTH_FIRST):
        try:
            return datetime.strptime(text, pattern).date()  # noqa: DTZ007
        except (ValueError, re.error):
            pattern = ISO
    text = _TIME.sub("", text)
    compact = re.fullmatch(r"((?:19|20|99)\d\d)(\d\d)(\d\d)", text)
    parts = list(compact.groups()) if compact else re.split(r"[-/.,\s]+", text)
    if len(parts) != 3:
        return None
    first, second, _ = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif header_key(second) in _MONTH or (pattern == DAY_FIRST and first.isdigit()):
        day, month, year = parts
    elif header_key(first) in _MONTH or pattern == MONTH_FIRST:
        month, day, year = parts
    else:
        return None
    try:
        century = {2: 2000, 4: 0}[len(year)]
        return date(century + int(year), int(_MONTH.get(header_key(month), month)), int(day))
    except (KeyError, ValueError, OverflowError):
        return None


def from_serial(days: float, *, since_1904: bool = False) -> datetime:
    """A spreadsheet's count of days."""
    start = datetime(1904, 1, 1) if since_1904 else datetime(1899, 12, 30)  # noqa: DTZ001
    return start + timedelta(seconds=round(days * 86_400))
