"""Find AnaCredit's datasets in their files, and stage the attributes that are used, as text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from pathlib import Path

import polars as pl

from sme_impact import data
from sme_impact.flows.files import as_parquet
from sme_impact.flows.intake.formats.detect import open_file, zipped_files
from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.flows.intake.formats.workbook import is_workbook, sheet_headers
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.reading import LINE, MALFORMED
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec, quoted
from sme_impact.transforms.intake.raw import RawTable
from sme_impact.transforms.validation.numbers import numbers, typed_cells
from sme_impact.transforms.validation.words import (
    as_text,
    header_key,
    identifiers,
    is_absent,
)

DICTIONARY = data.load("anacredit")
OF_PROTECTIONS = (
    *("protection", "provider", "protection_type", "type", "protection_value"),
    *("protection_maturity", "allocated_value", "priority_claims"),
)
_RELATIVES = ("parent", "immediate_parent", "head_office", "provider", "protection")
_IDENTIFIERS = ("reporter", "agent", "contract", "instrument", "counterparty", *_RELATIVES)
_FIGURES = (
    *("drawn", "undrawn", "provisions", "off_balance_provisions", "pd", "turnover", "liability"),
    *("protection_value", "allocated_value", "priority_claims"),
)
# Attributes whose codes are translated, and the table of `codes` for each.
_CODED = {
    "role": ("role", "role"),
    "seniority": ("seniority", "seniority"),
    "instrument_default": ("instrument_default", "defaulted"),
    "debtor_default": ("debtor_default", "defaulted"),
    "product": ("instrument_type", "product"),
    "size": ("size", "size"),
    "stage": ("impairment", "stage"),
    "repayment": ("amortisation", "repayment"),
    "type": ("protection_type", "protection"),
    "financial_sector": ("institutional_sector", "financial_sector"),
    "counterparty_type": ("institutional_sector", "counterparty_type"),
}


@cache
def _headers() -> dict[str, list[str]]:
    passed_over = {name: about["headers"] for name, about in DICTIONARY["passed_over"].items()}
    every = DICTIONARY["headers"] | passed_over
    return {name: list(map(header_key, headers)) for name, headers in every.items()}


def _places(headers: Sequence[str | None]) -> dict[str, int]:
    keys = {header_key(text or ""): place for place, text in enumerate(headers)}
    places = {
        name: keys[key] for name, known in _headers().items() for key in known[::-1] if key in keys
    }
    if "instrument" not in places and "instrument_default" in places:
        places["debtor_default"] = places.pop("instrument_default")
    if "protection" in places and "counterparty" in places and "instrument" not in places:
        places.setdefault("provider", places.pop("counterparty"))  # A dataset of providers.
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
    """One table of a file. `headers` gives the file's own header for each attribute.

    `formats` has the text of cell formats that was not understood.
    """

    origin: str
    headers: dict[str, str]
    attributes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=dict)

    @property
    def is_of_protections(self) -> bool:
        return "protection" in self.attributes and "drawn" not in self.attributes


def find_datasets(
    paths: Sequence[Path], spec: TableSpec, scratch: Path, max_rows: int
) -> list[Dataset]:
    found = []
    files = [
        each
        for path in paths
        for each in (zipped_files(path, path.name, scratch) or {path.name: path}).items()
    ]
    for name, path in files:
        any_dataset = _AnyDataset(name, spec.table, spec.layout)
        for sheet in _sheets(path, any_dataset):
            table = open_file(path, any_dataset.on_sheet(sheet), scratch, max_rows)
            if not _is_header(table.headers):
                raise DataRefused(
                    f"{name} is not an AnaCredit dataset: it has no instrument or "
                    f"counterparty identifier among {quoted(table.headers)}. "
                    "Give it its own layout, or move it."
                )
            found += _stage(table, name, scratch)
    return [dataset for dataset in found if dataset.files]


def _sheets(path: Path, spec: TableSpec) -> list[str | None]:
    """A workbook may have a dataset on each sheet, or a whole report on each."""
    if spec.layout.file.sheet or not is_workbook(path, spec.name):
        return [spec.layout.file.sheet]
    firsts = {
        sheet: frozenset(_places(headers))
        for sheet, headers in sheet_headers(path, spec).items()
        if _is_header(headers)
    }
    telling = [first for first in firsts.values() if "protection" not in first]
    if len(set(telling)) < len(telling):
        raise unresolved(
            spec.name,
            f"several sheets hold the same dataset: {quoted([*firsts])}.",
            setting("file", "format", "anacredit"),
            setting("file", "sheet", *[*firsts][:2]),
        )
    return [*firsts] or [None]


def _stage(table: RawTable, name: str, scratch: Path) -> list[Dataset]:
    datasets: list[Dataset] = []
    places: dict[str, int] = {}
    for headers, rows in _blocks(table):
        if headers is not None:
            places = _places(headers)
            datasets.append(Dataset(name, {each: str(headers[at]) for each, at in places.items()}))
            figures = {each: at for each, at in places.items() if each in _FIGURES}
            datasets[-1].formats = {
                each: table.formats[at] for each, at in figures.items() if at in table.formats
            }
        if MALFORMED in rows.columns and (faults := rows.drop_nulls(MALFORMED)).height:
            raise DataRefused(
                f"{name}, line {faults[LINE][0]}: {faults[MALFORMED][0]}. Correct it."
            )
        if not rows.height:
            continue
        staged = _attribute_frame(rows, places, name)
        # The ECB's workbook has rows with nothing but their dataset's name.
        staged = staged.filter(pl.any_horizontal(pl.exclude(LINE, "origin").is_not_null()))
        datasets[-1].attributes = staged.columns
        datasets[-1].files.append(scratch_file(scratch, ".parquet"))
        datasets[-1].files[-1].write_bytes(as_parquet(staged, compression="lz4"))
    return datasets


def _blocks(table: RawTable) -> Iterator[tuple[Sequence[str | None] | None, pl.DataFrame]]:
    """Runs of rows, each with its header if it starts a dataset."""
    yield table.headers, pl.DataFrame()
    for raw_part in table.parts:
        frame = raw_part.read()
        texts = frame.select(str(place) for place in range(len(table.headers)))
        texts = texts.select(pl.selectors.string())
        mentions = pl.all().str.contains(r"(?i)identifier|kennung|_(id|cd)\s*$")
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
            columns[target] = _translated(columns[attribute], DICTIONARY["codes"][table])
    if "financial_sector" in columns:
        is_financial = columns["financial_sector"].is_not_null()
        columns["counterparty_type"] = columns["counterparty_type"].set(is_financial, "firm")
    for attribute in columns.keys() & DICTIONARY["passed_over"]:
        patterns = {"true": DICTIONARY["passed_over"][attribute]["pattern"], "": ".*"}
        columns[attribute] = _translated(columns[attribute], patterns)
    if (sales := columns.get("turnover")) is not None:  # Where there is none, size stands in.
        columns["turnover"] = sales.set(is_absent(sales).fill_null(False), None)
    for attribute in columns.keys() & _RELATIVES:
        is_none = is_absent(text := columns[attribute]) | (text == "0")
        columns[attribute] = text.set(is_none.fill_null(False), None)
    if (amounts := columns.get("liability")) is not None:  # It only ranks one loan's debtors.
        columns["liability"] = numbers(amounts, ".").fill_null(numbers(amounts, ","))
    return pl.DataFrame({LINE: rows[LINE]} | columns).with_columns(origin=pl.lit(name))


def _translated(text: pl.Series, patterns: dict[str, str]) -> pl.Series:
    text = text.set(is_absent(text).fill_null(False), None)
    swaps = {
        cell: next(
            (code for code in patterns if re.fullmatch(patterns[code], header_key(cell))), cell
        )
        for cell in text.drop_nulls().unique()
    }
    return text.replace(swaps).replace("", None) if swaps else text
