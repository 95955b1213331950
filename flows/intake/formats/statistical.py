"""The files of SAS, Stata and SPSS."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from sme_impact.flows.execution.budget import CELL_BYTES, narrowed
from sme_impact.flows.intake.formats.scratch import stage
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import RawPart, RawTable
from sme_impact.transforms.validation.cells import recoded

# How each starts, and pyreadstat's reader for it.
_FORMS = {
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta"),
    "SPSS": (rb"\$FL[23]", "read_sav"),
}
_SAS_CURRENCY = re.compile(r"(DOLLAR)|NLMN[IL]([A-Z]{3})")


def statistical_form(head: bytes) -> str | None:
    return next((form for form, (start, _) in _FORMS.items() if re.match(start, head)), None)


@contextmanager
def _reader(form: str, spec: TableSpec) -> Iterator[Callable[..., Any]]:
    import pyreadstat  # Few runs need it.

    try:
        yield getattr(pyreadstat, _FORMS[form][1])
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
    ) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            doubt = f"the text of this {form} file is not in the encoding that it states."
            cure = setting("file", "encoding", "cp1252", "utf-8", "cp850")
            raise unresolved(spec.name, doubt, cure) from error
        raise DataRefused(
            f"{spec.name} is a truncated or damaged {form} file. Ask for it again. ({error})"
        ) from error


def open_statistical(
    path: Path, form: str, spec: TableSpec, scratch: Path, max_rows: int
) -> RawTable:
    options = {"encoding": spec.layout.file.encoding, "output_format": "polars"}
    parts: list[RawPart] = []
    with _reader(form, spec) as read:
        _, about = read(path, metadataonly=True, **options)
        raw.limit_columns(spec.name, len(about.column_names))
        size, rows = narrowed(max_rows, CELL_BYTES * len(about.column_names)), 0
        for start in count(0, size):
            # Past the end, some readers give the last rows again.
            if about.number_rows is not None and start >= about.number_rows:
                break
            frame, _ = read(path, row_offset=start, row_limit=size, **options)
            if frame.height:
                cells = [_cells(each, about).alias(str(at)) for at, each in enumerate(frame)]
                parts.append(stage(raw.numbered(pl.DataFrame(cells), start + 1), scratch))
            if (rows := rows + frame.height) < start + size:
                break
        if about.number_rows not in (None, rows):
            raise ValueError(f"it has {rows:,} of its {about.number_rows:,} rows")
    headers = raw.tidy(about.column_names)
    figures = [about.column_names[place] for place in spec.figures(headers)]
    titles = [text for name in figures for text in _said_of(name, about)]
    return RawTable(f"{form} file", headers, parts, titles, lines=rows)


def _cells(cells: pl.Series, about: Any) -> pl.Series:
    """A code means what its label says: 1 may stand for "no"."""
    if about.readstat_variable_types[cells.name] == "float":
        cells = cells.cast(pl.Float32)
    if cells.dtype == pl.String:
        cells = cells.replace("", None)
    labels = about.variable_value_labels.get(cells.name, {})
    return recoded(cells, {str(code).removesuffix(".0"): text for code, text in labels.items()})


def _said_of(name: str, about: Any) -> Iterator[str]:
    """A variable's label or format may give a unit or a currency, as a title would."""
    if label := about.column_names_to_labels.get(name):
        yield f"{name}: {label}"
    if found := _SAS_CURRENCY.match(about.original_variable_types.get(name) or ""):
        yield f"{name}: in {found[2] or 'USD'}"
