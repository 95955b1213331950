"""The reference date of each row, in a small file that may hold several."""

import polars as pl

from sme_impact.flows.intake.inference.parse import ParsedFile
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.inference.binding import OpenFile
from sme_impact.transforms.intake.reference_dates import read_days
from sme_impact.transforms.validation.cells import recoded
from sme_impact.transforms.validation.words import as_text, is_absent


def with_row_dates(rows: pl.DataFrame, file: OpenFile, parsed: ParsedFile) -> pl.DataFrame:
    """Add AS_OF: the row's own date, or else the layout's, or else null."""
    spec = file.spec
    if AS_OF not in file.places:
        if file.dated and not parsed.reading.as_of:
            header = file.table.headers[file.dated[0]]
            doubt = f'column "{header}" holds dates. Name it if it is the date of the figures.'
            raise unresolved(spec.name, doubt, setting("columns", AS_OF, header, ""))
        return rows.with_columns(pl.lit(parsed.reading.as_of, pl.Date).alias(AS_OF))
    name = CARRIED + parsed.plan.carried[str(file.places[AS_OF])][0]
    texts = as_text(recoded(rows[name], spec.layout.values.get(AS_OF)))
    days = read_days(set(texts.filter(~is_absent(texts)).drop_nulls()), spec)
    dates = pl.Series(AS_OF, [days.get(text) for text in texts], pl.Date)
    return rows.drop(name).with_columns(dates)
