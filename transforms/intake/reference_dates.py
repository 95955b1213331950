"""Read a file's reference dates, and choose one of several."""

from collections.abc import Collection
from datetime import date

import polars as pl

from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.reading import ISO, Plan
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.binding import OpenFile
from sme_impact.transforms.intake.inference.conventions import EITHER_ORDER
from sme_impact.transforms.validation.cells import recoded
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, parse_period
from sme_impact.transforms.validation.words import as_text, is_absent


def read_days(texts: Collection[str], spec: TableSpec) -> dict[str, date]:
    """Reference dates, which must all read in one way."""
    options = spec.layout.file
    readings = {
        tuple(parse_period(text, order, options.time_zone) for text in texts)
        for order in ([options.date_format] if options.date_format else [DAY_FIRST, MONTH_FIRST])
    }
    sound = [days for days in readings if None not in days]
    if len(sound) > 1:
        doubt = f'the reference date "{min(texts)[:40]}" may have the day or the month first.'
        raise unresolved(spec.name, doubt, EITHER_ORDER)
    if not sound:
        odd = min(texts, key=lambda text: (parse_period(text, DAY_FIRST) is not None, text))
        raise DataRefused(
            f'{spec.name}: the reference date "{odd[:40]}" cannot be read like the others. Write '
            "it as YYYY-MM-DD, or give its date_format under [file] in the layout."
        )
    return {text: day for text, day in zip(texts, sound[0], strict=True) if day}


def stated_day(spec: TableSpec) -> date | None:
    stated = spec.layout.constants.get(AS_OF)
    return parse_period(str(stated), spec.layout.file.date_format or ISO) if stated else None


def choose_day(days: Collection[date], spec: TableSpec, as_of: date | None, holder: str) -> date:
    """The one that --as-of names, or else the layout."""
    if (day := as_of or stated_day(spec)) and day in days:
        return day
    last = sorted(days)[-12:]
    text = f"{holder} has {'several reference dates' if len(days) > 1 else 'the reference date'}"
    text += ", the latest being " if len(days) > len(last) else ", "
    text += f"{', '.join(map(str, last))}."
    if as_of:
        raise DataRefused(f"{spec.name}: {text} Choose one of them with --as-of, not {as_of}.")
    doubt = f"{text} Choose one of them with --as-of, or in the layout."
    raise unresolved(spec.name, doubt, setting("constants", AS_OF, *last[::-1][:4]))


def with_row_dates(
    rows: pl.DataFrame, file: OpenFile, plan: Plan, day: date | None
) -> pl.DataFrame:
    """Add AS_OF to a small file's rows: each one's own date, or else the layout's `day`."""
    spec = file.spec
    if AS_OF not in file.places:
        if file.dated and not day:
            header = file.table.headers[file.dated[0]]
            doubt = f'column "{header}" holds dates. Name it if it is the date of the figures.'
            raise unresolved(spec.name, doubt, setting("columns", AS_OF, header, ""))
        return rows.with_columns(pl.lit(day, pl.Date).alias(AS_OF))
    name = CARRIED + plan.carried[str(file.places[AS_OF])][0]
    texts = as_text(recoded(rows[name], spec.layout.values.get(AS_OF)))
    days = read_days(set(texts.filter(~is_absent(texts)).drop_nulls()), spec)
    dates = pl.Series(AS_OF, [days.get(text) for text in texts], pl.Date)
    return rows.drop(name).with_columns(dates)
