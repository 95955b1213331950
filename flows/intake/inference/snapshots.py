"""A file that stacks several reference dates: notice it, and keep the rows of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import pairwise

import polars as pl

from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.inference.survey import MOST_DATES, Survey, dates_at
from sme_impact.schemas.inputs.layout import AS_OF, Value
from sme_impact.schemas.inputs.reading import MALFORMED, SetAside
from sme_impact.transforms.intake.doubts import Unresolved, setting, unresolved
from sme_impact.transforms.intake.inference.binding import OpenFile
from sme_impact.transforms.intake.raw import Edited, RawPart
from sme_impact.transforms.intake.reference_dates import choose_day, read_days, stated_day
from sme_impact.transforms.validation.cells import is_plain, recoded
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_period
from sme_impact.transforms.validation.spellings import speaks_of
from sme_impact.transforms.validation.words import as_text, is_absent

_SAMPLE = 200_000
_MOST_KEYS = 4


@dataclass(frozen=True)
class Stack:
    """`days` gives the date of each spelling at `place`."""

    place: int
    days: dict[str, date]


def days_of(file: OpenFile, surveys: Sequence[Survey], executor: Executor) -> list[date]:
    """The file's reference dates, if it or its layout has any."""
    if stack := find_stack(file, surveys, executor):
        return sorted(set(stack.days.values()))
    days = read_days(dates_at(file.places.get(AS_OF, -1), surveys), file.spec).values()
    lone = lone_date(file, surveys)
    return sorted(set(days)) or [
        day for day in [stated_day(file.spec) or (lone and lone[1])] if day
    ]


def lone_date(file: OpenFile, surveys: Sequence[Survey]) -> tuple[str, date] | None:
    """The header of a column with one date on every row, and that date, if it is the file's own."""
    rows, found = sum(each.rows for each in surveys), {}
    for place in file.dated:
        header, texts = file.table.headers[place], dates_at(place, surveys)
        filled = sum(count for each in surveys for _, count in each.dates[place].values())
        if len(texts) != 1 or filled < 0.8 * rows or speaks_of(header, "other_date"):
            continue
        day = parse_period(texts[0], DAY_FIRST) or parse_period(texts[0], MONTH_FIRST)
        if day and speaks_of(header, "snapshot"):
            return header, read_days(texts, file.spec)[texts[0]]
        # Under any other header it must end a month, and be more than a year or a figure.
        if day and (day + timedelta(days=1)).day == 1 and len(texts[0]) > 6 and rows > 1:
            found[day] = header
    return next(((header, day) for day, header in found.items() if len(found) == 1), None)


def find_stack(file: OpenFile, surveys: Sequence[Survey], executor: Executor) -> Stack | None:
    """Under any header but a reference date's, by the repeats that snapshots cause."""
    stated = [file.places[AS_OF]] if AS_OF in file.places else []
    for place in (*stated, *file.dated):
        texts = dates_at(place, surveys)
        if len(texts) > MOST_DATES and place in stated:
            doubt = f'column "{file.table.headers[place]}" has too many dates to be the reference.'
            raise unresolved(file.spec.name, doubt, setting("columns", AS_OF, ""))
        if not 1 < len(texts) <= MOST_DATES:
            continue
        pattern = file.spec.layout.file.date_format or DAY_FIRST
        read = {
            text: parse_period(text, pattern) or parse_period(text, MONTH_FIRST) for text in texts
        }
        days = {text: day for text, day in read.items() if day}
        if len(set(days.values())) > 1 and (
            place in stated or _repeats(file, surveys, Stack(place, days), executor)
        ):
            return Stack(place, read_days(texts, file.spec))
    return None


def _keys(file: OpenFile, stack: Stack) -> list[int]:
    """The places that may name a loan or a borrower. With no known one, the first few."""
    known = [file.places[name] for name in ("exposure_id", "borrower_id") if name in file.places]
    taken = {*file.places.values(), *file.dated, stack.place}
    return known or [at for at in range(len(file.table.headers)) if at not in taken][:_MOST_KEYS]


def _repeats(file: OpenFile, surveys: Sequence[Survey], stack: Stack, executor: Executor) -> bool:
    """Whether most keys come again at the next date, on as many rows."""
    order = sorted(set(stack.days.values()))
    if not (keys := _keys(file, stack)):
        return False
    one_in = sum(each.rows for each in surveys) // _SAMPLE + 1
    work = partial(_dated_keys, stack, keys, file.places.get("bank_id"), one_in)
    rows = pl.concat(executor(work, [each.staged for each in surveys]))
    for place in keys:
        seen = rows.filter(place=place).group_by("key", "day").len()
        earlier = seen.filter(pl.col("day") != order[-1])
        moved = earlier.with_columns(pl.col("day").replace(dict(pairwise(order))))
        again = moved.join(seen, ["key", "day", "len"])["key"]
        # A loan is on one row. A borrower may have taken two loans, in two years.
        if place == file.places.get("exposure_id"):
            if len(again) > 0.1 * earlier.height:
                return True
        elif again.n_unique() > 1 and len(again) >= 0.5 * earlier.height:
            return True
    return False


def _dated_keys(
    stack: Stack, keys: list[int], bank: int | None, one_in: int, part: RawPart
) -> pl.DataFrame:
    frame = part.read()
    day = as_text(frame[str(stack.place)]).replace_strict(
        stack.days, default=None, return_dtype=pl.Date
    )
    banks = 0 if bank is None else as_text(frame[str(bank)]).hash(1)
    found = [pl.DataFrame(schema={"day": pl.Date, "key": pl.UInt64, "place": pl.Int32})]
    for place in (place for place in keys if is_plain(frame.schema[str(place)])):
        text = as_text(frame[str(place)])
        rows = pl.DataFrame({"day": day, "key": text.hash() ^ banks}).filter(~is_absent(text))
        sampled = rows.drop_nulls().filter(pl.col("key") % one_in == 0)
        found.append(sampled.with_columns(place=pl.lit(place, pl.Int32)))
    return pl.concat(found)


def at_one_date(
    file: OpenFile, stack: Stack, surveys: Sequence[Survey], as_of: date | None
) -> OpenFile:
    """The file without the rows of its other dates, which are set aside."""
    spec, header = file.spec, file.table.headers[stack.place]
    try:
        day = choose_day(set(stack.days.values()), spec, as_of, f'column "{header}"')
    except Unresolved as doubt:
        raise doubt.adding(
            'Summed, a loan would count once for each. If they are no snapshots, put as_of = "" '
            "under [columns] instead."
        ) from None
    aside: dict[date, SetAside] = {}
    for each in surveys:
        for text, (line, rows) in each.dates.get(stack.place, {}).items():
            if (other := stack.days[text]) != day:
                first = aside.setdefault(other, SetAside(line=line, reason=f"at {other}", rows=0))
                first.line, first.rows = min(first.line, line), first.rows + rows
    others = [text for text in stack.days if stack.days[text] != day]
    codes = spec.layout.values.get(AS_OF)
    keep = partial(_without_dates, str(stack.place), others, codes)
    left_out = sum(each.rows for each in aside.values())
    table = replace(
        file.table,
        parts=[Edited(part, keep) for part in file.table.parts],
        set_aside=[*file.table.set_aside, *aside.values()],
        warnings=[
            *file.table.warnings,
            f'Only the rows at {day} in column "{header}" were read, not the {left_out:,} others.',
        ],
    )
    constants = {name: value for name, value in spec.layout.constants.items() if name != AS_OF}
    spec = replace(spec, layout=spec.layout.model_copy(update={"constants": constants}))
    hints = {other: name for other, name in file.hints.items() if other != header}
    unread = [place for place in file.unread if place != stack.place]
    return OpenFile(spec, table, file.places | {AS_OF: stack.place}, hints=hints, unread=unread)


def _without_dates(
    place: str, others: list[str], codes: dict[str, Value] | None, frame: pl.DataFrame
) -> pl.DataFrame:
    text = as_text(recoded(frame[place], codes))
    fault = pl.when(is_absent(text).fill_null(True)).then(
        pl.lit("the row has no reference date, and the file has several")
    )
    earlier = [MALFORMED] if MALFORMED in frame.columns else []
    frame = frame.with_columns(pl.coalesce(*earlier, fault).alias(MALFORMED))
    return frame.filter(~text.is_in(others).fill_null(False))
