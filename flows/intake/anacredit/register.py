"""An AnaCredit report as the two tables that intake reads: its loans, and their protections."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from sme_impact.flows.duck import literal, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.intake.anacredit import loans, protections
from sme_impact.flows.intake.anacredit.datasets import find_datasets
from sme_impact.flows.intake.anacredit.report import Report
from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.flows.intake.formats.typed_files import open_parquet
from sme_impact.schemas.inputs.layout import AS_OF, Layout
from sme_impact.schemas.inputs.protections import PROTECTIONS_FILE
from sme_impact.schemas.inputs.reading import LINE
from sme_impact.schemas.inputs.register import OFF_BALANCE_PROVISIONS
from sme_impact.transforms.intake import raw
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.inference.binding import OpenFile

# What a layout says of a loan's column holds for these too.
_LIKE = {
    "bank_id": ("bank_id",),
    "drawn": ("value", "prior_liens", "allocated_value"),
    "pd": ("provider_pd",),
    "provisions": (OFF_BALANCE_PROVISIONS,),
}


def report_dates(
    paths: Sequence[Path], spec: TableSpec, scratch: Path, budget: Budget
) -> list[date]:
    datasets = find_datasets(paths, spec, scratch, budget.max_rows)
    with spilling(scratch, budget) as duck:
        return Report(duck, datasets, spec).days


def open_anacredit(
    paths: Sequence[Path], spec: TableSpec, scratch: Path, as_of: date | None, budget: Budget
) -> list[OpenFile]:
    datasets = find_datasets(paths, spec, scratch, budget.max_rows)
    with spilling(scratch, budget) as duck:
        report = Report(duck, datasets, spec)
        report.choose(as_of)
        joined = loans.Loans(report)
        files = [_opened(joined, loans.SOURCES, _of_loans(spec, joined), scratch, budget)]
        if protections.link_datasets(report):
            links = protections.Links(joined)
            file = _opened(links, protections.SOURCES, _of_protections(spec), scratch, budget)
            if file.table.parts:
                files.append(file)
            else:
                files[0].table.warnings += file.table.warnings
        elif report.having("protection"):
            files[0].table.warnings.append(
                "Protections were not counted, so weights may be too high. They need a dataset "
                "that links them to instruments, and their value or allocated value."
            )
    return files


def _of_loans(spec: TableSpec, joined: loans.Loans) -> TableSpec:
    layout = spec.layout
    if "date" in joined.has:  # It has chosen among the dates, and is no constant.
        constants = {name: value for name, value in layout.constants.items() if name != AS_OF}
        layout = layout.model_copy(update={"constants": constants})
    if "off_balance_provisions" not in joined.has or layout.columns.get("provisions") == "":
        return replace(spec, layout=layout)
    columns = spec.columns | {OFF_BALANCE_PROVISIONS: spec.columns["provisions"]}
    units = layout.units | _alike(layout.units, [OFF_BALANCE_PROVISIONS])
    signs = layout.signs | _alike(layout.signs, [OFF_BALANCE_PROVISIONS])
    layout = layout.model_copy(update={"units": units, "signs": signs})
    return TableSpec(spec.name, replace(spec.table, columns=columns), layout)


def _of_protections(spec: TableSpec) -> TableSpec:
    names, layout = list(PROTECTIONS_FILE.columns), spec.layout
    shared = {
        table: _alike(getattr(layout, table), ["bank_id"]) for table in ("values", "constants")
    }
    own = Layout(**shared, units=_alike(layout.units, names), file=layout.file)
    return TableSpec(f"{spec.name} (protections)", PROTECTIONS_FILE, own)


def _alike(settings: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {
        other: value
        for name, value in settings.items()
        for other in _LIKE.get(name, ())
        if other in names
    }


def _opened(
    rows: loans.Loans | protections.Links,
    sources: Mapping[str, str],
    spec: TableSpec,
    scratch: Path,
    budget: Budget,
) -> OpenFile:
    report, columns, path = rows.report, rows.columns(), scratch_file(scratch, ".parquet")
    if OFF_BALANCE_PROVISIONS not in spec.columns:
        columns.pop(OFF_BALANCE_PROVISIONS, None)
    selected = ", ".join(f'{sql} AS "{place}"' for place, sql in enumerate(columns.values()))
    query = f"SELECT {selected}, line FROM {rows.name} ORDER BY origin, line"
    report.duck.execute(f"COPY ({query}) TO {literal(path)} (FORMAT parquet)")
    theirs = {name: header for each in report.datasets for name, header in each.headers.items()}
    formats = {name: text for each in report.datasets for name, text in each.formats.items()}
    attributes = [sources.get(name, "") for name in columns]
    parts = open_parquet(path, spec, budget.max_rows).parts
    table = raw.RawTable(
        form=f"AnaCredit, {len(report.datasets)} datasets joined at "
        f"{report.day or 'their one date'}",
        headers=[theirs.get(each, name) for each, name in zip(attributes, columns, strict=True)],
        parts=[raw.Ready(partial(_own_lines, part, len(columns))) for part in parts],
        warnings=list(rows.warnings()),
        set_aside=rows.set_aside(),
        formats={place: formats[each] for place, each in enumerate(attributes) if each in formats},
    )
    places = {
        name: place
        for place, name in enumerate(columns)
        if name in spec.columns and spec.layout.columns.get(name) != ""
    }
    return OpenFile(spec, table, places)


def _own_lines(part: raw.RawPart, place: int) -> pl.DataFrame:
    """The joined table has each row's line in its own file at `place`."""
    return part.read().drop(LINE).rename({str(place): LINE})
