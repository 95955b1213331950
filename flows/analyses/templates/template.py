"""COREP and Pillar 3 credit templates, for comparison with the banks' own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col
from typer import Argument, Option

from sme_impact.flows.analyses.approach import Approach, approach_notes, approach_of
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.movement.compare import steps_of_banks
from sme_impact.flows.analyses.reweighing import context_of, each_partition
from sme_impact.flows.analyses.templates.filed import read_filed
from sme_impact.flows.analyses.templates.layouts import find_line, load_template, template_name
from sme_impact.flows.files import replacing
from sme_impact.flows.messages import tell, warn
from sme_impact.flows.warehouse.analyses import later_folder
from sme_impact.flows.warehouse.dates import date_before
from sme_impact.flows.warehouse.runs import StoredRun, open_run
from sme_impact.reports.analyses.templates import layout
from sme_impact.reports.wording import Note, listed
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.analyses.templates import TEMPLATE_TABLES, Template, table_name
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.templates import cells as fill
from sme_impact.transforms.templates.entries import entries
from sme_impact.transforms.weigh import Reweigher, register_of


@analysis("COREP and Pillar 3", keeps=TEMPLATE_TABLES, layout=layout, order=9)
def template(
    run: StoredRun,
    name: Annotated[
        str, Argument(metavar="TEMPLATE", help="C07.00, C08.01, C08.03, CR4, CR5, CR6 or CR8.")
    ],
    *,
    filed: Annotated[
        Path | str | None,
        Option(metavar="FILE", help="A bank's own return: list the cells that differ."),
    ] = None,
    cell: Annotated[
        str | None, Option(metavar="SHEET:ROW:COLUMN", help="List the loans behind this cell.")
    ] = None,
    bank: Annotated[str | None, Option(metavar="BANK", help="Show this bank alone.")] = None,
    approach: Approach = None,
    opening: Annotated[
        str | int | date | None,
        Option(metavar="RUN", help="For CR8: the opening run. Default: that of the date before."),
    ] = None,
) -> Outcome:
    """Fill a COREP or Pillar 3 template for each bank, and write it as a workbook."""
    name, version = template_name(name), _version(run)
    form, under = load_template(name, version), approach_of(run, approach)
    is_flow = any(row.steps for row in form.rows)
    if bank is not None and bank not in run.bank_ids:
        raise UsageError(f"The run has no bank {bank!r}. It has {listed(sorted(run.bank_ids))}.")
    own = pl.lit(True) if bank is None else col("bank_id") == bank
    notes = list(approach_notes(run, approach))
    if cell is not None:
        if is_flow or filed:
            raise UsageError(
                "--cell takes no --filed, and not CR8: `compare --by borrower` has its loans."
            )
        return Outcome(_loans_behind(run, form, under, cell).filter(own), about={"notes": notes})
    notes += _notes(run, form, version)
    theirs = None if filed is None else read_filed(Path(filed), form, run, bank)
    if is_flow:
        cells = _flow(run, form, approach, opening, notes)
    else:
        tallies = _with_entries(run, under, lambda each: fill.tally_cells(each, form))
        cells = fill.cells_of(tallies, form)
    _write_workbook(run, name, form, cells)
    # With its totals, a sum over the sheets would count each loan twice.
    kept = cells.filter(~col("sheet").is_in([each.code for each in form.sheets if each.total]))
    about = {"name": name, "form": form.model_dump(exclude_defaults=True), "notes": notes}
    outcome = Outcome(kept.filter(own), {table_name(name): kept}, about)
    if theirs is None:
        return outcome
    notes += theirs[1]
    return replace(outcome, table=fill.against_filed(cells, theirs[0], form).filter(own))


def _version(run: StoredRun) -> str:
    """That of the regulation whose classes fit the run's rules."""
    if run.rules.covers_expected_loss:
        raise UsageError(
            f"The templates are the CRR's, and do not fit {run.rules.name}. "
            "Run the register with --rules crr or crr3."
        )
    return "crr3" if run.rules.output_floor else "crr"


def _with_entries(
    run: StoredRun, under: pl.Expr, work: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.DataFrame:
    context, later = context_of(run), _version(run) == "crr3"

    def of_partition(results: pl.DataFrame) -> pl.DataFrame:
        calc, splits = Reweigher(register_of(results)).in_parts(context)
        return work(entries(calc, splits, under, later=later))

    return pl.concat(each_partition(run, of_partition))


def _loans_behind(run: StoredRun, form: Template, under: pl.Expr, cell: str) -> pl.DataFrame:
    codes = [form.sheets[0].code, *cell.split(":")] if len(form.sheets) == 1 else cell.split(":")
    if len(codes) < 3:
        raise UsageError(f"--cell takes SHEET:ROW:COLUMN, not {cell!r}.")
    lines = []
    kinds = {"sheet": form.sheets, "row": form.rows, "column": form.columns}
    for (kind, known), code in zip(kinds.items(), codes[-3:], strict=True):
        if not (line := find_line(known, code)) or line.unfilled:
            filled = listed([each.code for each in known if not each.unfilled])
            raise UsageError(f"We fill no {kind} {code!r}. We fill {filled}.")
        lines.append(line)
    loans = _with_entries(run, under, lambda each: fill.loans_behind(each, form, *lines))
    return loans.sort(-col("weight" if lines[2].over else "value").abs(), "bank_id", "exposure_id")


def _flow(
    run: StoredRun,
    form: Template,
    approach: str | None,
    opening: str | int | date | None,
    notes: list[Note],
) -> pl.DataFrame:
    before = date_before(run) if opening is None else open_run(run.out, opening)
    if before is None:
        raise UsageError("CR8 needs a run of an earlier date. Load one, or name it with --opening.")
    if approach == "sa" or not (approach or (run.manifest.actual and before.manifest.actual)):
        raise UsageError(
            "CR8 is of IRB loans. Give both runs their approaches, or --approach irb_f or irb_a."
        )
    steps = steps_of_banks(before, run, None if approach else "approach_used")
    steps = (
        steps.filter(approach=approach)
        if approach
        else steps.filter(col(BY) != "sa", approach="actual")
    )
    text = f"The flow is from run {before.run_id}. It holds all the RWA of IRB loans"
    notes.insert(0, Note(f"{text}, though C 07.00 has any part of them that takes an SA weight"))
    return fill.flow_cells(steps, form)


def _notes(run: StoredRun, form: Template, version: str) -> Iterator[Note]:
    if run.manifest.rejected:
        yield Note(f"The {run.manifest.rejected:,} rows that the run rejected are in no cell")
    yield Note(f"For comparison, not for filing. The classes are those of {version}")
    yield Note(f"The layout is that of {form.version}")
    lines = {"rows": form.rows, "columns": form.columns}
    codes = {kind: [each.code for each in lines[kind] if each.unfilled] for kind in lines}
    if unfilled := "; ".join(f"{kind} {listed(each)}" for kind, each in codes.items() if each):
        yield Note(f"Our inputs cannot fill {unfilled}")


def _write_workbook(run: StoredRun, name: str, form: Template, cells: pl.DataFrame) -> None:
    from sme_impact.reports.render.forms import as_workbook  # XlsxWriter is slow to import.

    path = later_folder(run) / f"{name}.xlsx"
    content = as_workbook(name, form, cells, run.manifest)
    try:
        with replacing(path) as unfinished:
            unfinished.write_bytes(content)
        tell(f"The workbook: {path}")
    except OSError as error:  # A reader with no right to write still gets the answer.
        warn(f"{path} was not written: {error.strerror or error}.")
