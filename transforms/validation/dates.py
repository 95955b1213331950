"""Dates as people write them. The order of day and month is an argument, never a guess."""

import re
from calendar import monthrange
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sme_impact.schemas.inputs.reading import ISO
from sme_impact.transforms.validation.words import SPACES, header_key

DAY_FIRST, MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"

_TIME = re.compile(
    r"[ T:](\d\d?):(\d\d)(:\d\d([.,]\d+)?)?( ?[AP]M)?( ?(Z|UTC|[-+]\d\d(:?\d\d)?))?$"
)
_IN_UTC = r"(:00(\.0+)?)? ?(Z|UTC|\+00(:?00)?)?$"
# Midnight in Europe, as it is stored in UTC.
LATE_EVENING = rf"[ T]2[123]:00{_IN_UTC}"
_MONTHS = (
    "jan january janv janvier januar janner gen gennaio ene enero januari",
    "feb february fev fevr fevrier februar febbraio febrero februari",
    "mar march mars marz mrz maerz marzo mrt maart",
    "apr april avr avril aprile abr abril",
    "may mai mag maggio mayo mei",
    "jun june juin juni giu giugno junio",
    "jul july juil juillet juli lug luglio julio",
    "aug august aout ago agosto augustus",
    "sep sept september septembre set settembre septiembre",
    "oct october octobre okt oktober ott ottobre octubre",
    "nov november novembre noviembre",
    "dec december decembre dez dezember dic dicembre diciembre",
)
_MONTH = {name: str(n) for n, names in enumerate(_MONTHS, 1) for name in names.split()}
# Day 0 of Excel on a Mac, of SAS and Stata, and of Unix.
_EPOCHS = (date(1904, 1, 1), date(1960, 1, 1), date(1970, 1, 1))


def parse_date(text: str, pattern: str, zone: str | None = None) -> date | None:
    """The date in `text`, or None. With a `zone`, a time in UTC gives the day that it is there.

    A date that starts with its year or names its month is read under any pattern. Under DAY_FIRST
    and MONTH_FIRST any separator will do, and a year of two digits is in this century.
    """
    text = text.strip(SPACES)
    day, clock = _day(text, pattern), _TIME.search(text) if zone else None
    if not (day and zone and clock and day.year < 9999):
        return day
    if re.fullmatch(rf".2[0-3]:00{_IN_UTC}", clock[0]):
        return datetime.combine(day, time(int(clock[1])), UTC).astimezone(ZoneInfo(zone)).date()
    return day


def _day(text: str, pattern: str) -> date | None:
    if pattern not in (ISO, DAY_FIRST, MONTH_FIRST):
        try:
            return datetime.strptime(text, pattern).date()  # noqa: DTZ007
        except (ValueError, re.error):
            pattern = ISO
    text = _TIME.sub("", text)
    compact = re.fullmatch(r"((?:19|20|99)\d\d)(\d\d)(\d\d)", text) or re.fullmatch(
        r"(\d\d?)([^\W\d]{3,})(\d\d|\d{4})", text
    )
    parts = list(compact.groups()) if compact else re.split(r" de |[-/.,\s]+", text)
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


def parse_period(text: str, pattern: str, zone: str | None = None) -> date | None:
    """A date, or the last day of a month, a quarter or a year: 202512, Dec 2025, 2025Q4, 2025."""
    if day := parse_date(text, pattern, zone):
        return day
    text = text.strip(SPACES).lower()
    found = (
        re.fullmatch(r"(?P<year>(?:19|20)\d\d)[-/. ]?m?(?P<part>[qt][1-4]|\d\d?)?", text)
        or re.fullmatch(r"(?P<part>[qt][1-4]|\d\d?)[-/. ](?P<year>(?:19|20)\d\d)", text)
        or re.fullmatch(r"(?P<part>[^\W\d]{3,})[-/. ]*(?P<year>(?:19|20)?\d\d)", text)
    )
    if found is None or re.fullmatch(r"\d{5}", text):
        return None
    part = _MONTH.get(header_key(found["part"] or ""), found["part"] or "12")
    month = int(part) if part.isdigit() else 0
    if re.fullmatch(r"[qt]\d", part):
        month = 3 * int(part[1])
    year = int(found["year"]) + (2000 if len(found["year"]) == 2 else 0)
    return date(year, month, monthrange(year, month)[1]) if 1 <= month <= 12 else None


def is_null_date(text: str) -> bool:
    """What a database holds where it has no date: either end of its calendar, or all zeros."""
    text = _TIME.sub("", text.strip(SPACES))
    if re.fullmatch(r"0[-0/.]*|9{4}[-9/.]*|99[-/.]99[-/.]9+|00010101|2958465|-?infinity", text):
        return True
    day = parse_date(text, DAY_FIRST) or parse_date(text, MONTH_FIRST)
    return day is not None and (not 1901 < day.year < 2200 or day in _EPOCHS)


def from_serial(days: float, *, since_1904: bool = False) -> datetime:
    """A spreadsheet's count of days."""
    start = datetime(1904, 1, 1) if since_1904 else datetime(1899, 12, 30)  # noqa: DTZ001
    return start + timedelta(seconds=round(days * 86_400))
