"""Find AnaCredit's datasets in their files, and stage the attributes that are used, as text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from zipfile import is_zipfile

import polars as pl

from sme_impact.flows.config.layouts import setting, unsettled
from sme_impact.flows.config.toml_files import DATA, read_toml
from sme_impact.flows.files import as_parquet
from sme_impact.flows.intake.formats import raw
from sme_impact.flows.intake.formats.detect import open_file
from sme_impact.flows.intake.formats.raw import RawTable
from sme_impact.flows.intake.formats.workbook import sheet_headers
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.reports.wording import quoted
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import LINE, MALFORMED
from sme_impact.transforms.validation.numbers import numbers, typed_cells
from sme_impact.transforms.validation.words import (
    ABSENT,
    as_text,
    header_key,
    identifiers,
    is_among,
)

_DICTIONARY = read_toml(DATA / "anacredit.toml")
_IDENTIFIERS = ("reporter", "agent", "contract", "instrument", "counterparty", "parent")
_FIGURES = ("drawn", "undrawn", "provisions", "pd", "turnover", "liability")
# Attributes whose codes are translated, and the table of `codes` for each.
_CODED = {
    "role": ("role", "role"),
    "seniority": ("seniority", "seniority"),
    "instrument_default": ("instrument_default", "defaulted"),
    "debtor_default": ("debtor_default", "defaulted"),
    "product": ("instrument_type", "product"),
    "counterparty_type": ("institutional_sector", "counterparty_type"),
}


@cache
def _attributes() -> dict[str, str]:
    headers = _DICTIONARY["headers"]
    return {header_key(header): name for name in headers for header in headers[name]}


def _places(headers: Sequence[str | None]) -> dict[str, int]:
    named = ((_attributes().get(header_key(text or "")), at) for at, text in enumerate(headers))
    places = {name: at for name, at in named if name}
    if "instrument" not in places and "instrument_default" in places:
        places["debtor_default"] = places.pop("instrument_default")
    return places


def _is_header(cells: Sequence[str | None]) -> bool:
    places = _places(cells)
    return len(places) > 1 and bool({"instrument", "counterparty", "protection"} & set(places))


class _AnyDataset(TableSpec):
    def score(self, cells: Sequence[str]) -> tuple[bool, int]:
        return _is_header(cells), 0  # Of stacked datasets, the first.

    def figures(self, headers: Sequence[str]) -> dict[int, str | None]:
        return dict.fromkeys(range(len(headers)))  # Further down, any place may hold figures.

    def unchanged(self, headers: Sequence[str]) -> list[int]:
        return []


@dataclass
class Dataset:
    """One table of a file. `headers` gives the file's own header for each attribute."""

    origin: str
    headers: dict[str, str]
    attributes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)


def find_datasets(
    paths: Sequence[Path], spec: TableSpec, scratch: Path, max_rows: int
) -> list[Dataset]:
    found = []
    for path in paths:
        any_dataset = _AnyDataset(path.name, spec.table, spec.layout)
        for sheet in _sheets(path, any_dataset):
            options = spec.layout.file.model_copy(update={"sheet": sheet})
            on_sheet = replace(any_dataset, layout=spec.layout.model_copy(update={"file": options}))
            table = open_file(path, on_sheet, scratch, max_rows)
            if not _is_header(table.headers):
                raise DataRefused(
                    f"{path.name} is not an AnaCredit dataset: it has no instrument or "
                    f"counterparty identifier among {quoted(table.headers)}. "
                    "Give it its own layout, or move it."
                )
            found += _stage(table, path.name, scratch)
    return [dataset for dataset in found if dataset.files]


def _sheets(path: Path, spec: TableSpec) -> list[str | None]:
    """A workbook may have a dataset on each sheet, or a whole report on each."""
    if spec.layout.file.sheet or not is_zipfile(path):
        return [spec.layout.file.sheet]
    firsts = {
        sheet: frozenset(_places(headers))
        for sheet, headers in sheet_headers(path, spec).items()
        if _is_header(headers)
    }
    telling = [first for first in firsts.values() if "protection" not in first]
    if len(set(telling)) < len(telling):
        raise unsettled(
            spec.name,
            f"several sheets hold the same dataset: {quoted([*firsts])}.",
            setting("file", "format", "anacredit"),
            setting("file", "sheet", *[*firsts][:2]).splitlines()[1],
        )
    return [*firsts] or [None]


def _stage(table: RawTable, name: str, scratch: Path) -> list[Dataset]:
    datasets: list[Dataset] = []
    places: dict[str, int] = {}
    for headers, rows in _blocks(table):
        if headers is not None:
            places = _places(headers)
            datasets.append(Dataset(name, {each: str(headers[at]) for each, at in places.items()}))
        if MALFORMED in rows.columns and (faults := rows.drop_nulls(MALFORMED)).height:
            raise DataRefused(
                f"{name}, line {faults[LINE][0]}: {faults[MALFORMED][0]}. Correct it."
            )
        if not rows.height or "protection" in places:
            continue
        staged = _attribute_frame(rows, places, name)
        # The ECB's workbook has rows with nothing but their dataset's name.
        staged = staged.filter(pl.any_horizontal(pl.exclude(LINE, "origin").is_not_null()))
        datasets[-1].attributes = staged.columns
        datasets[-1].files.append(raw.scratch_file(scratch, ".parquet"))
        datasets[-1].files[-1].write_bytes(as_parquet(staged, compression="lz4"))
    return datasets


def _blocks(table: RawTable) -> Iterator[tuple[Sequence[str | None] | None, pl.DataFrame]]:
    """Runs of rows, each with its header if it starts a dataset."""
    yield table.headers, pl.DataFrame()
    for raw_part in table.parts:
        frame = raw_part.read()
        texts = frame.select(str(place) for place in range(len(table.headers)))
        texts = texts.select(pl.selectors.string())
        mentions = pl.all().str.contains(r"(?i)identifier|_(id|cd)\s*$")
        likely = texts.select(pl.any_horizontal(False, mentions)).to_series().arg_true()
        starts = [at for at in likely if texts.width and _is_header(texts.row(at))]
        for start, end in pairwise([-1, *starts, frame.height]):
            yield (None if start < 0 else texts.row(start)), frame[start + 1 : end]


def _attribute_frame(rows: pl.DataFrame, places: dict[str, int], name: str) -> pl.DataFrame:
    columns = {}
    for attribute, place in places.items():
        cells = rows[str(place)]
        text = as_text(cells).str.strip_chars().replace("", None)
        if attribute in _IDENTIFIERS:
            text = identifiers(cells)[0]
        elif attribute in _FIGURES and cells.dtype.is_numeric():
            text = pl.select(typed_cells(pl.lit(text))).to_series()
        columns[attribute] = text
    for target, (attribute, table) in _CODED.items():
        if attribute in columns:
            columns[target] = _translated(columns[attribute], _DICTIONARY["codes"][table])
    if "parent" in columns:
        columns["parent"] = columns["parent"].replace("0", None)
    if (amounts := columns.get("liability")) is not None:  # It only ranks one loan's debtors.
        columns["liability"] = numbers(amounts, ".").fill_null(numbers(amounts, ","))
    return pl.DataFrame({LINE: rows[LINE]} | columns).with_columns(origin=pl.lit(name))


def _translated(text: pl.Series, patterns: dict[str, str]) -> pl.Series:
    text = text.set(is_among(text, ABSENT).fill_null(False), None)
    swaps = {
        cell: next(
            (code for code in patterns if re.fullmatch(patterns[code], header_key(cell))), cell
        )
        for cell in text.drop_nulls().unique()
    }
    return text.replace(swaps).replace("", None) if swaps else text
