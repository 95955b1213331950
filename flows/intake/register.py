"""Registers and protections on the route of `read.py`. They add a bank, a scale and a date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

import polars as pl

from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import Executor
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
from sme_impact.flows.intake.repeats import reference_date, refuse_copies, refuse_two_dates
from sme_impact.flows.intake.scored import check_inputs, require_inputs
from sme_impact.flows.intake.sources.source import Source
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.protections import PROTECTIONS_FILE
from sme_impact.schemas.inputs.reading import LINE, Field, FileReading, Holds, Plan
from sme_impact.schemas.inputs.register import LONE_BANK, OFF_BALANCE_PROVISIONS
from sme_impact.schemas.table import Table
from sme_impact.transforms.intake.doubts import Unresolved, setting, unresolved
from sme_impact.transforms.intake.inference.binding import OpenFile, bound
from sme_impact.transforms.intake.inference.contrary import contrary_doubts
from sme_impact.transforms.intake.names import undated
from sme_impact.transforms.intake.raw import SMALL_FILES, RawTable
from sme_impact.transforms.scoring.scores import with_scored_pds
from sme_impact.transforms.shards.grouping import batched
from sme_impact.transforms.validation.cells import read_columns
from sme_impact.transforms.validation.faults import find_faults


@dataclass(frozen=True)
class Intake:
    files: dict[str, list[ParsedFile]]  # By source: one may give a register and its protections.
    as_of: date | None

    @property
    def parsed(self) -> list[ParsedFile]:
        return [file for own in self.files.values() for file in own]

    def parts(self, holds: Holds) -> list[Part]:
        return [part for file in self.parsed if file.reading.holds == holds for part in file.parts]


def load(
    sources: Sequence[Source],
    scratch: Path | None,
    *,
    as_of: date | None,
    budget: Budget,
    executor: Executor,
    others: Sequence[FileReading] = (),
) -> Intake:
    """Open each source, and decide how to read it. A table in memory needs no `scratch`.

    `others` are the run's other files, which need no reading.
    """
    opened = executor(partial(open_source, scratch=scratch, as_of=as_of, budget=budget), sources)
    owners = [source for source, found in zip(sources, opened, strict=True) for _ in found]
    tables = [table for found in opened for table in found]
    if [*(each.holds for each in sources), *(each.holds for each in others)].count("register") > 1:
        for table in (each for each in tables if not _of_protections(each.spec.table)):
            _require_bank(table)
    parsed = parse_files(tables, scratch, executor, as_of, budget.held_bytes)
    read, readings = [*zip(owners, parsed, strict=True)], [*others, *(f.reading for f in parsed)]
    intake = Intake({source.name: [] for source in sources}, reference_date(readings, as_of))
    for source, file in read:
        intake.files[source.name].append(file)
        file.reading.holds = "protections" if _of_protections(file.plan.table) else "register"
    registers = {each.name: each for each in readings if each.holds == "register"}
    # Registers first, since protections may take their bank.
    for source, file in sorted(read, key=lambda each: each[1].plan.file not in registers):
        _complete_plan(source, file, registers, intake.as_of)
    covered = [each.banks for each in readings if each.holds == "protections"]
    banks = {bank for own in covered for bank in own}
    for file in (file for file in parsed if file.plan.file in registers):
        # Protections that are not read yet may be any bank's.
        is_covered = not (all(covered) and banks.isdisjoint(file.reading.banks))
        if doubts := [
            *contrary_doubts(file.plan, file.unread, file.hints, has_protections=is_covered)
        ]:
            raise Unresolved(file.plan.file, doubts)
    refuse_two_dates(readings, as_of)
    refuse_copies(parsed)
    return intake


def _complete_plan(
    source: Source, file: ParsedFile, registers: Mapping[str, FileReading], as_of: date | None
) -> None:
    plan, reading = file.plan, file.reading
    if reading.holds == "register":
        plan.fields.setdefault("bank_id", Field(None, constant=LONE_BANK))
        reading.named_day = source.named_day
        reading.generated_ids = "exposure_id" not in plan.fields
        plan.scale, plan.score_model = source.scale, source.score_model
        plan.needs_grade = not (is_results(plan.layout) or source.score_model)
        if source.score_model:
            check_inputs(file, source.score_model)
    else:
        if is_results(plan.layout):
            set_aside_links_on_rows(file)
        beside = registers.get(source.beside or source.name)
        _take_bank(plan, [beside] if beside else list(registers.values()))
    if reading.as_of not in (None, as_of):
        reading.warnings.append(f"The file is at {reading.as_of}, the run at {as_of}.")
    plan.as_of = as_of
    _require_date(plan)
    _check_constants(plan, source.layout_path)
    reading.banks = sorted({bank for part in file.parts for bank in part.banks()})


def in_bundles(parts: Sequence[Part]) -> list[list[Part]]:
    """For `validate`. Results stay apart, since a doubt about their scale names their file."""

    def fit(bundle: list[Part]) -> bool:
        is_alike = bundle[0].goes_with(bundle[-1]) and not is_results(bundle[0].plan.layout)
        return is_alike and sum(part.rows for part in bundle) <= SMALL_FILES

    return batched(parts, fit)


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
    if source.score_model:
        require_inputs(spec, table.headers, source.score_model)
    return [bound(spec, table, None if is_results(spec.layout) else source.scale)]


def raw_table(source: Source, scratch: Path | None, budget: Budget) -> RawTable:
    if source.frame is not None:
        return open_frame(source.frame, source.spec)
    assert scratch
    return open_files(source.files, source.spec, scratch, budget.max_rows)


def _of_protections(table: Table) -> bool:
    return table.key == PROTECTIONS_FILE.key


def _take_bank(plan: Plan, registers: Sequence[FileReading]) -> None:
    """Protections that name no bank are their registers', if those can only be one bank's."""
    if "bank_id" in plan.fields:
        return
    banks = list(dict.fromkeys(bank for each in registers for bank in each.banks)) or [LONE_BANK]
    if len(banks) > 1 or any(each.bank_column and each.bank_column.header for each in registers):
        doubt = "there is no column bank_id, and its loans may be those of several banks."
        raise unresolved(
            plan.file, doubt, setting("constants", "bank_id", *banks[:5], is_open=len(banks) > 1)
        )
    plan.fields["bank_id"] = Field(None, constant=banks[0])


def _require_bank(file: OpenFile) -> None:
    spec = file.spec
    if "bank_id" not in {*file.places, *spec.layout.stated}:
        raise unresolved(
            spec.name,
            "there is no column bank_id, and the run has several files. They may be one bank or "
            "several, which changes who is retail.",
            setting("constants", "bank_id", undated(Path(spec.name)).stem),
        )


def _require_date(plan: Plan) -> None:
    for name, field in plan.fields.items():
        if field.unit == "date" and plan.as_of is None:
            today = datetime.now(UTC).date()
            example = date(today.year - 1, 12, 31)
            raise unresolved(
                plan.file,
                f"{name} is given as dates, and there is no reference date to count from. Give "
                "--as-of YYYY-MM-DD, or state it for good.",
                setting(
                    "constants",
                    AS_OF,
                    example,
                    note="only an example: put the file's date",
                    is_open=True,
                ),
            )


def _check_constants(plan: Plan, layout_path: Path | None) -> None:
    """A bad constant is one mistake in the layout, not a fault of every row."""
    if not plan.layout.constants:
        return
    amount = "value" if _of_protections(plan.table) else "drawn"
    constants = {amount: Field(None, constant=0)}  # A currency is only tried on an amount.
    constants |= {
        name: field for name, field in plan.fields.items() if field.constant not in (None, "")
    }
    trial = replace(plan, fields=constants)
    row = pl.DataFrame({"line": [0]})
    if (faults := find_faults(row, read_columns(row, trial), trial, whole_rows=False)) is not None:
        raise UsageError(
            f"{layout_path} needs correcting, under [constants]: {faults['reason'][0]}."
        )
