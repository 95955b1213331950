"""COREP and Pillar 3 templates, for comparison with the banks' own."""

from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import polars as pl
from polars import col

from sme_impact.flows.analyses import declaration
from sme_impact.flows.analyses.approach import Approach, approach_notes, approach_of
from sme_impact.flows.analyses.banks import BanksFile, optional_banks, read_banks
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.liquidity.books import BalanceSheetFile, read_books, require_ratios
from sme_impact.flows.analyses.movement.compare import steps_of_banks
from sme_impact.flows.analyses.one_bank import bank_file_name, of_bank, rejected_notes, require_bank
from sme_impact.flows.analyses.other_runs import date_before, named_run
from sme_impact.flows.analyses.reweighing import context_of, correction_notes, each_partition
from sme_impact.flows.analyses.solvency import stored_credit
from sme_impact.flows.analyses.templates.filed import read_filed
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.templates import show
from sme_impact.reports.wording import Note, fine_euros, sentences
from sme_impact.schemas.analyses.outcome import BY, Document, Outcome
from sme_impact.schemas.analyses.solvency import SOLVENCY
from sme_impact.schemas.analyses.templates import TEMPLATE_TABLES, Template, table_name
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option
from sme_impact.schemas.outputs.results import ACTUAL
from sme_impact.transforms.capital.solvency import solvency_table
from sme_impact.transforms.credit.calculation import NULL
from sme_impact.transforms.liquidity.ratios import ratios as liquidity_ratios
from sme_impact.transforms.templates import cells as fill
from sme_impact.transforms.templates import forms
from sme_impact.transforms.templates.entries import entries
from sme_impact.transforms.templates.liquidity import liquidity_entries
from sme_impact.transforms.weigh import Reweigher, register_of

Work = Callable[[pl.DataFrame], pl.DataFrame]  # From a partition's entries to something small.


@analysis("COREP and Pillar 3", keeps=TEMPLATE_TABLES, show=show, order=9)
def template(
    run: StoredRun,
    name: Annotated[
        str,
        Option("C07.00, C08.01, C08.03, CR4, CR5, CR6, CR8, CR10, OV1, LIQ1 or LIQ2.", "TEMPLATE"),
    ],
    *,
    filed: Annotated[
        Path | str | None, Option("A bank's own return: list the cells that differ.", "FILE")
    ] = None,
    cell: Annotated[
        str | None, Option("List the loans behind this cell.", "SHEET:ROW:COLUMN")
    ] = None,
    bank: Annotated[
        str | None, Option("This bank alone, in a workbook of its own. No table is kept.", "BANK")
    ] = None,
    approach: Approach = None,
    opening: Annotated[
        str | int | date | None,
        Option("For CR8: the opening run. Default: that of the date before.", "RUN"),
    ] = None,
    banks: BanksFile = None,
    balance_sheet: BalanceSheetFile = None,
) -> Outcome:
    """Fill a COREP or Pillar 3 template for each bank, and write it as a workbook."""
    name, version = forms.template_name(name), forms.regulation_of(run.rules)
    form, under = forms.load_template(name, version), approach_of(run, approach)
    is_flow = any(row.steps for row in form.rows)
    require_bank(run, bank)
    read = partial(_with_entries, run, form, under, bank)
    notes = [] if form.of_liquidity else [*approach_notes(run, approach, bank)]
    notes += rejected_notes(run, bank)
    about: dict[str, Any] = {"bank": bank, "notes": notes}
    if cell is not None:
        if form.of_liquidity:
            raise UsageError(
                f"--cell is not for {name}: `liquidity --by exposure_id` has its loans."
            )
        if is_flow or filed:
            raise UsageError(
                "--cell takes no --filed, and not CR8: `compare --by borrower` has its loans."
            )
        return Outcome(_loans_behind(read, form, cell), about=about)
    theirs = None if filed is None else read_filed(Path(filed), form, run, bank)
    if is_flow:
        before = _opening_run(run, approach, opening)
        steps = _steps(before, run, approach).filter(of_bank(bank))
        cells = fill.flow_cells(steps, form)
        notes += _flow_notes(before, steps, read)
    elif form.of_liquidity:
        cells, of_items = _of_liquidity(run, form, balance_sheet, bank)
        notes += of_items
    else:
        cells = fill.cells_of(read(lambda each: fill.tally_cells(each, form)), form)
    if not form.of_liquidity and any(row.of_bank for row in form.rows):
        ratios, of_banks = _whole_banks(run, banks, approach, bank)
        cells = fill.in_form_order(pl.concat([cells, fill.bank_cells(ratios, form)]), form)
        notes += of_banks
    whose = f"the layout is that of {form.version}, and the classes those of {version}"
    notes += [*correction_notes(run), Note(f"Not for filing: {whose}")]
    about |= {"name": name, "form": form.model_dump(exclude_defaults=True)}
    if theirs is not None:
        notes += theirs[1]
        if version == "crr3" and form.under_crr3:
            notes.append(Note(f"A return in CRR3's layout may differ, since {form.under_crr3}"))
        return Outcome(fill.against_filed(cells, theirs[0], form), about=about)
    workbook = _workbook(run, form, Outcome(cells, about=about))
    # With its totals, a sum over the sheets would count each loan twice.
    table = cells.filter(~col("sheet").is_in([each.code for each in form.sheets if each.total]))
    # What is kept stands for all the banks, in the report and in DuckDB.
    tables = {table_name(name): table} if bank is None else {}
    return Outcome(table, tables, about, documents=[workbook])


def _with_entries(
    run: StoredRun, form: Template, under: pl.Expr, bank: str | None, work: Work
) -> pl.DataFrame:
    context, later = context_of(run), forms.regulation_of(run.rules) == "crr3"

    def of_partition(results: pl.DataFrame) -> pl.DataFrame:
        calc, splits = Reweigher(register_of(results)).in_parts(context)
        found = entries(calc, splits, under, later=later, by_borrower=form.by_borrower)
        return work(found.filter(of_bank(bank)))

    return pl.concat(each_partition(run, of_partition))


def _whole_banks(
    run: StoredRun, given: Path | str | None, approach: str | None, bank: str | None
) -> tuple[pl.DataFrame, list[Note]]:
    """Each bank's row of `solvency` under the template's approach, with its `other_rwa`."""
    sums = stored_credit(run, run.rules)
    banks = optional_banks(run, given, lambda path: read_banks(path, run, run.rules, sums))
    if banks is None:
        note = Note("With no banks file, market risk, operational risk and the total are empty")
        return SOLVENCY.empty().with_columns(other_rwa=NULL), [note]
    ratios = solvency_table(sums, banks.figures, run.rules, run.manifest.transitions_at)
    ratios = ratios.filter(
        of_bank(bank), approach=approach or (ACTUAL if run.manifest.actual else "sa")
    )
    # A workbook for one bank names no other.
    notes = [
        Note(each.text) if bank else each for each in banks.notes if not bank or bank in each.names
    ]
    return ratios.join(banks.figures["bank_id", "other_rwa"], "bank_id"), notes


def _of_liquidity(
    run: StoredRun, form: Template, given: BalanceSheetFile, bank: str | None
) -> tuple[pl.DataFrame, list[Note]]:
    require_ratios(run)
    books = read_books(run, run.rules, given, bank=bank)
    of_items = fill.cells_of(fill.tally_cells(liquidity_entries(books.whole), form), form)
    cells = pl.concat([of_items, fill.bank_cells(liquidity_ratios(books.whole, run.rules), form)])
    return fill.in_form_order(cells, form), [*books.notes, *map(Note, filter(None, [form.remark]))]


def _loans_behind(read: Callable[[Work], pl.DataFrame], form: Template, cell: str) -> pl.DataFrame:
    sheet, row, column = forms.find_cell(form, cell)
    loans = read(lambda each: fill.loans_behind(each, form, sheet, row, column))
    return loans.sort(-col("weight" if column.over else "value").abs(), "bank_id", "exposure_id")


def _opening_run(
    run: StoredRun, approach: str | None, opening: str | int | date | None
) -> StoredRun:
    before = date_before(run) if opening is None else named_run(run, opening)
    if before is None:
        raise UsageError("CR8 needs a run of an earlier date. Load one, or name it with --opening.")
    if approach == "sa" or not (approach or (run.manifest.actual and before.manifest.actual)):
        raise UsageError(
            "CR8 is of IRB loans. Give both runs their approaches, or --approach irb_f or irb_a."
        )
    return before


def _steps(before: StoredRun, run: StoredRun, approach: str | None) -> pl.DataFrame:
    """Each bank's steps of `compare`, for its IRB loans."""
    if approach:
        return steps_of_banks(before, run, None).filter(approach=approach)
    return steps_of_banks(before, run, "approach_used").filter(col(BY) != "sa", approach="actual")


def _flow_notes(
    before: StoredRun, steps: pl.DataFrame, read: Callable[[Work], pl.DataFrame]
) -> Iterator[Note]:
    yield Note(f"The flow is from run {before.run_id}")
    if absent := sorted(set(steps["bank_id"]) - before.bank_ids):
        yield Note("That run lacks these banks, so all their RWA shows as growth", absent)
    if banks := sorted(set(steps.filter(col("rwa") != 0, step="unmatched")["bank_id"])):
        yield Note("Loans with no exposure_id cannot be followed: their change is in row 8", banks)
    closing = float(steps.filter(step="closing")["rwa"].sum())
    in_irb = read(
        lambda each: each.filter(~col("regime").is_in(["sa", "outside"])).select(pl.sum("rwa"))
    )
    if (in_sa := closing - float(in_irb["rwa"].sum())) > 1 + 1e-9 * closing:
        yield Note(
            f"{fine_euros(in_sa)} of the closing RWA takes an SA weight, for want of a borrower's"
            " or a guarantor's PD, or is not weighed under IRB. C 08.01 leaves that out"
        )


def _workbook(run: StoredRun, form: Template, filled: Outcome) -> Document:
    from sme_impact.reports.render.forms import as_workbook  # XlsxWriter is slow to import.

    name, bank = filled.about["name"], filled.about["bank"]
    notices, heading = declaration.opening(run, filled)
    head, notes = " ".join([*notices, f"{heading}."]), sentences(filled.about["notes"])
    content = as_workbook(name, form, filled.table, run.manifest.started_at, head, notes)
    stem = name if bank is None else f"{name}-{bank_file_name(bank)}"
    return Document("The workbook", f"{stem}.xlsx", content)
