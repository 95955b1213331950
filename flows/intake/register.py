"""Registers and protections on the route of `read.py`. They add a bank, a scale and a date."""

import filecmp
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from sme_impact.flows.config.layouts import setting, unsettled
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Executor
from sme_impact.flows.intake.formats.detect import open_file
from sme_impact.flows.intake.formats.raw import RawTable
from sme_impact.flows.intake.formats.typed_files import open_frame
from sme_impact.flows.intake.headers import TableSpec
from sme_impact.flows.intake.inference.parse import OpenFile, ParsedFile, Part, bound
from sme_impact.flows.intake.own_results import for_results, is_results, require_own_scale
from sme_impact.flows.intake.read import parse_files, typed_rows
from sme_impact.flows.intake.sources import Source
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.protections import PROTECTIONS_FILE
from sme_impact.schemas.inputs.reading import LINE, Field, FileReading, Plan
from sme_impact.schemas.inputs.register import GRADES, REGISTER_FILE, USED
from sme_impact.schemas.table import Table
from sme_impact.transforms.validation.cells import read_columns
from sme_impact.transforms.validation.faults import find_faults
from sme_impact.transforms.validation.words import header_key

_LONE_BANK = "bank"
# What a header may say of a protection, and the columns that it could be.
_COVER = (
    (
        "guarant|garant|garanz|suret[yi]|caution|burgschaft|^aval|borgst",
        "guaranteed_amount",
        "guaranteed_share",
    ),
    (
        "collateral|pledge|surete|nantiss|hypothe|sicherheit|onderpand",
        "collateral_value",
        "property_value",
    ),
)


@dataclass(frozen=True)
class Intake:
    """`carried` gives one type, for the whole run, to each column that is not the register's.

    `files` are in the order of their sources. One source may give a register and its protections.
    """

    parts: list[Part]
    files: list[FileReading]
    carried: dict[str, pl.DataType]
    as_of: date | None
    link_parts: list[Part]  # Of the protections.
    link_carried: dict[str, pl.DataType]

    @property
    def given(self) -> set[str]:
        """The columns of USED that any file has."""
        return {f"{name}_used" for part in self.parts for name in part.plan.fields} & set(USED)


def load(
    sources: Sequence[Source],
    scratch: Path | None,
    *,
    as_of: date | None,
    budget: Budget,
    executor: Executor,
) -> Intake:
    """Open each register, and decide how to read it. A table in memory needs no `scratch`."""
    opened = executor(partial(_open, scratch=scratch, as_of=as_of, budget=budget), sources)
    owners = [source for source, found in zip(sources, opened, strict=True) for _ in found]
    files = [file for found in opened for file in found]
    alone = sum(source.holds == "register" for source in sources) == 1
    for file in files:
        if _of_protections(file.spec.table):
            _require_link_columns(file)
        else:
            _require_columns(file, alone=alone)
    read = parse_files(files, scratch, executor)
    as_of = _reference_date(read, as_of)
    registers = {each.plan.file: each for each in read if not _of_protections(each.plan.table)}
    linked = [each for each in read if each.plan.file not in registers]
    for each in registers.values():
        each.plan.fields.setdefault("bank_id", Field(None, constant=_LONE_BANK))
        each.reading.generated_ids = "exposure_id" not in each.plan.fields
    for source, each in zip(owners, read, strict=True):
        plan = each.plan
        if plan.file in registers:
            plan.scale, plan.needs_grade = source.scale, not is_results(plan.layout)
        else:
            each.reading.holds = "protections"
            _take_bank(plan, registers.get(source.beside or source.name), list(registers.values()))
        plan.as_of = as_of
        _require_date(plan)
        _check_constants(plan, source.layout_path)
    _warn_of_copies(owners, read)
    if not linked:
        _warn_of_unread_cover(registers.values())
    return Intake(
        parts=[part for each in registers.values() for part in each.parts],
        files=[each.reading for each in read],
        carried=_share_carried([each.plan for each in registers.values()]),
        as_of=as_of,
        link_parts=[part for each in linked for part in each.parts],
        link_carried=_share_carried([each.plan for each in linked]),
    )


def validate(part: Part) -> pl.DataFrame:
    """The part's `typed_rows`, with where they came from. A row with no identifier gets one."""
    plan, rows = part.plan, typed_rows(part)
    own_id = plan.table.key[-1]
    if own_id not in rows.columns:
        rows = rows.with_columns(pl.concat_str(pl.lit(f"{plan.file}:"), LINE).alias(own_id))
    if _of_protections(plan.table):
        return rows.with_columns(file=pl.lit(plan.file))
    scale = pl.lit(plan.scale.name if plan.scale else None, pl.String)
    if is_results(plan.layout):
        require_own_scale(rows, plan)
    return rows.with_columns(file=pl.lit(plan.file), rating_scale=scale)


def _open(
    source: Source, scratch: Path | None, as_of: date | None, budget: Budget
) -> list[OpenFile]:
    """The source's own table. A register's files may hold its protections too, which come next."""
    table = REGISTER_FILE if source.holds == "register" else PROTECTIONS_FILE
    spec = TableSpec(source.name, table, source.layout)
    if source.frame is not None:
        return [_bound(spec, open_frame(source.frame, spec))]
    assert scratch
    if source.layout.file.format == "anacredit":
        from sme_impact.flows.intake.anacredit.join import open_anacredit

        return [open_anacredit(source.paths, spec, scratch, as_of, budget)]
    return [_bound(spec, open_file(source.paths[0].absolute(), spec, scratch, budget.max_rows))]


def _of_protections(table: Table) -> bool:
    return table.key == PROTECTIONS_FILE.key


def _require_link_columns(file: OpenFile) -> None:
    for names in (["type"], ["value", "allocated_value"]):
        if not {*file.places, *file.spec.layout.constants} & set(names):
            raise file.spec.missing(names, file.table.headers)


def _take_bank(plan: Plan, beside: ParsedFile | None, registers: list[ParsedFile]) -> None:
    """Protections that name no bank are their register's, if that is one bank's."""
    if "bank_id" in plan.fields:
        return
    banks = {each.plan.fields["bank_id"] for each in ([beside] if beside else registers)}
    if len(banks) > 1 or (bank := banks.pop()).place is not None:
        doubt = "there is no column bank_id, and its loans may be those of several banks."
        raise unsettled(plan.file, doubt, setting("constants", "bank_id", "THE BANK'S"))
    plan.fields["bank_id"] = bank


def _warn_of_unread_cover(registers: Iterable[ParsedFile]) -> None:
    for each in registers:
        fields = each.plan.fields
        for words, name, *others in _COVER:
            headers = [
                column.header
                for column in each.reading.columns
                if column.column is None and re.search(words, header_key(column.header or ""))
            ]
            if headers and not {name, *others} & {*fields, *each.plan.layout.columns}:
                each.reading.warnings.append(
                    f'Column "{headers[0]}" may hold a protection, and none was counted: weights '
                    f"may be too high. If it does, name it as {' or '.join([name, *others])} "
                    "under [columns] in the layout."
                )


def _bound(spec: TableSpec, table: RawTable) -> OpenFile:
    return bound(replace(spec, layout=for_results(spec.layout, table.headers)), table)


def _warn_of_copies(sources: Sequence[Source], read: list[ParsedFile]) -> None:
    """With no identifiers, nothing else would show that a file was sent twice."""
    earlier: dict[int, list[Source]] = {}
    for source, each in zip(sources, read, strict=True):
        if not (each.reading.generated_ids and source.paths):
            continue
        alike = earlier.setdefault(source.paths[0].stat().st_size, [])
        for other in alike:
            if other.layout == source.layout and filecmp.cmp(
                other.paths[0], source.paths[0], shallow=False
            ):
                each.reading.warnings.append(
                    f"The file is a copy of {other.name}, so their loans count twice. Remove one."
                )
                break
        alike.append(source)


def _require_columns(file: OpenFile, *, alone: bool) -> None:
    spec = file.spec
    present = {*file.places, *spec.layout.constants}
    if not present & set(GRADES):
        raise DataRefused(
            f"{spec.missing(GRADES, file.table.headers)}\n"
            f"or, if no borrower is rated:\n{setting('constants', 'external_rating', 'NR')}"
        )
    if "bank_id" not in present and not alone:
        raise unsettled(
            spec.name,
            "there is no column bank_id, and the run has several files. They may be one bank or "
            "several, which changes who is retail.",
            setting("constants", "bank_id", Path(spec.name).stem),
        )


def _reference_date(read: list[ParsedFile], given: date | None) -> date | None:
    dated = {each.own_date: each.reading.name for each in read if each.own_date}
    if len(dated) > 1 and given is None:
        dates = "; ".join(f"{name} is at {day}" for day, name in sorted(dated.items()))
        raise DataRefused(
            f"The files have different reference dates: {dates}. Assess each date on its own, "
            "or give --as-of to take them together."
        )
    for each in read:
        if given and each.own_date and each.own_date != given:
            each.reading.warnings.append(f"The file is at {each.own_date}, the run at {given}.")
    return given or next(iter(dated), None)


def _require_date(plan: Plan) -> None:
    for name, field in plan.fields.items():
        if field.unit == "date" and plan.as_of is None:
            raise DataRefused(
                f"{plan.file}: {name} is given as dates, and there is no reference date to "
                "count from. Give --as-of YYYY-MM-DD."
            )


def _check_constants(plan: Plan, layout_path: Path | None) -> None:
    """A bad constant is one mistake in the layout, not a fault of every row."""
    if not plan.layout.constants:
        return
    amount = "value" if _of_protections(plan.table) else "drawn"
    constants = {amount: Field(None, constant=0)}  # A currency is only tried on an amount.
    constants |= {name: field for name, field in plan.fields.items() if field.place is None}
    trial = replace(plan, fields=constants, needs_grade=False)
    row = pl.DataFrame({"line": [0]})
    if (faults := find_faults(row, read_columns(row, trial), trial)) is not None:
        raise UsageError(
            f"{layout_path} needs correcting, under [constants]: {faults['reason'][0]}."
        )


def _share_carried(plans: list[Plan]) -> dict[str, pl.DataType]:
    """Files may spell a header differently, or type it differently: then it is text."""
    shared: dict[str, tuple[str, pl.DataType]] = {}
    for plan in plans:
        for name, dtype in plan.carried.values():
            spelling, first = shared.setdefault(name.lower(), (name, dtype))
            if first != dtype:
                shared[name.lower()] = spelling, pl.String()
    for plan in plans:
        plan.carried = {place: shared[name.lower()] for place, (name, _) in plan.carried.items()}
    return dict(shared.values())
