"""Registers and protections on the route of `read.py`. They add a bank, a scale and a date."""

import filecmp
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Executor, in_batches
from sme_impact.flows.intake.formats.detect import open_files
from sme_impact.flows.intake.formats.typed_files import open_frame
from sme_impact.flows.intake.inference.parse import ParsedFile
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.own_results import (
    as_register,
    for_results,
    is_results,
    set_aside_links_on_rows,
)
from sme_impact.flows.intake.read import parse_files, typed_rows
from sme_impact.flows.intake.sources.source import Source
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.protections import PROTECTIONS_FILE
from sme_impact.schemas.inputs.reading import LINE, Field, FileReading, Plan
from sme_impact.schemas.inputs.register import OFF_BALANCE_PROVISIONS, OPTIONAL
from sme_impact.schemas.table import Table
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.inference.binding import OpenFile, bound
from sme_impact.transforms.intake.raw import RawTable
from sme_impact.transforms.scoring.scores import with_scored_pds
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
        """The columns of OPTIONAL that any file has."""
        return {name for part in self.parts for name in part.plan.fields} & set(OPTIONAL)


def load(
    sources: Sequence[Source],
    scratch: Path | None,
    *,
    as_of: date | None,
    budget: Budget,
    executor: Executor,
    of_several: bool = False,
) -> Intake:
    """Open each register, and decide how to read it. A table in memory needs no `scratch`.

    `of_several` says that the run has other registers than these.
    """
    opened = executor(partial(open_source, scratch=scratch, as_of=as_of, budget=budget), sources)
    owners = [source for source, found in zip(sources, opened, strict=True) for _ in found]
    files = [file for found in opened for file in found]
    if of_several or sum(source.holds == "register" for source in sources) > 1:
        for file in (file for file in files if not _of_protections(file.spec.table)):
            _require_bank(file)
    read = parse_files(files, scratch, executor, as_of, budget.held_bytes)
    as_of = _reference_date(read, as_of)
    registers = {each.plan.file: each for each in read if not _of_protections(each.plan.table)}
    linked = [each for each in read if each.plan.file not in registers]
    for each in registers.values():
        each.plan.fields.setdefault("bank_id", Field(None, constant=_LONE_BANK))
        each.reading.generated_ids = "exposure_id" not in each.plan.fields
    for source, each in zip(owners, read, strict=True):
        plan = each.plan
        if plan.file in registers:
            plan.scale, plan.score_model = source.scale, source.score_model
            plan.needs_grade = not (is_results(plan.layout) or source.score_model)
        else:
            each.reading.holds = "protections"
            if is_results(plan.layout):
                set_aside_links_on_rows(each)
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


def in_bundles(parts: Sequence[Part]) -> list[list[Part]]:
    """For `validate`. Results stay apart, since a doubt about their scale names their file."""
    return in_batches(parts, lambda a, b: a.goes_with(b) and not is_results(a.plan.layout))


def validate(*parts: Part) -> pl.DataFrame:
    """The parts' `typed_rows`, with where they came from. A row with no identifier gets one."""
    plan, rows = parts[0].plan, typed_rows(*parts)
    file = pl.lit(plan.file)
    if len(parts) > 1:
        file = pl.lit(pl.Series([part.plan.file for part in parts for _ in range(part.rows)]))
    own_id = plan.table.key[-1]
    if own_id not in rows.columns:
        rows = rows.with_columns(pl.concat_str(file, LINE, separator=":").alias(own_id))
    if _of_protections(plan.table):
        return rows.with_columns(file=file)
    if OFF_BALANCE_PROVISIONS in rows.columns:
        both = pl.col(f"^(provisions|{OFF_BALANCE_PROVISIONS})$")
        total = pl.when(pl.any_horizontal(both.is_not_null())).then(pl.sum_horizontal(both))
        rows = rows.with_columns(provisions=total.round(2)).drop(OFF_BALANCE_PROVISIONS)
    if plan.score_model:
        rows = with_scored_pds(rows, plan.score_model)
    scale = pl.lit(plan.scale.name if plan.scale else None, pl.String)
    if is_results(plan.layout):
        rows = as_register(rows, plan)
    return rows.with_columns(file=file, rating_scale=scale)


def open_source(
    source: Source, scratch: Path | None, as_of: date | None, budget: Budget
) -> list[OpenFile]:
    """The source's own table. A register's files may hold its protections too, which come next."""
    if source.layout.file.format == "anacredit":
        from sme_impact.flows.intake.anacredit.register import open_anacredit

        assert scratch
        return open_anacredit(source.paths, source.spec, scratch, as_of, budget)
    spec, table = source.spec, raw_table(source, scratch, budget)
    spec = replace(spec, layout=for_results(spec, table.headers))
    return [bound(spec, table, None if is_results(spec.layout) else source.scale)]


def raw_table(source: Source, scratch: Path | None, budget: Budget) -> RawTable:
    if source.frame is not None:
        return open_frame(source.frame, source.spec)
    assert scratch
    return open_files(source.files, source.spec, scratch, budget.max_rows)


def _of_protections(table: Table) -> bool:
    return table.key == PROTECTIONS_FILE.key


def _take_bank(plan: Plan, beside: ParsedFile | None, registers: list[ParsedFile]) -> None:
    """Protections that name no bank are their register's, if that is one bank's."""
    if "bank_id" in plan.fields:
        return
    owners = [beside] if beside else registers
    bank, *others = (each.plan.fields["bank_id"] for each in owners)
    if bank.place is not None or any(other != bank for other in others):
        doubt = "there is no column bank_id, and its loans may be those of several banks."
        raise unresolved(plan.file, doubt, setting("constants", "bank_id", *_banks_of(owners)))
    plan.fields["bank_id"] = bank


def _banks_of(registers: list[ParsedFile]) -> list[str]:
    """A few, to choose from."""
    found = pl.concat(typed_rows(each.parts[0])["bank_id"] for each in registers[:5])
    return found.drop_nulls().unique(maintain_order=True).head(5).to_list() or [_LONE_BANK]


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
                    f"may be too high. If it gives the protection's size, name it as "
                    f"{' or '.join([name, *others])} under [columns] in the layout."
                )


def _warn_of_copies(sources: Sequence[Source], read: list[ParsedFile]) -> None:
    """With no identifiers, nothing else would show that a file was sent twice."""
    earlier: dict[int, list[Source]] = {}
    for source, each in zip(sources, read, strict=True):
        if not (each.reading.generated_ids and len(source.paths) == 1):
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


def _require_bank(file: OpenFile) -> None:
    spec = file.spec
    if "bank_id" not in {*file.places, *spec.layout.constants}:
        raise unresolved(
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
            today = datetime.now(UTC).date()
            example = date(today.year - 1, 12, 31)
            raise unresolved(
                plan.file,
                f"{name} is given as dates, and there is no reference date to count from. Give "
                "--as-of YYYY-MM-DD, or state it for good.",
                setting("constants", AS_OF, example, note="only an example: put the file's date"),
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
