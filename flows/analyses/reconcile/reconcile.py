"""The banks' own RWA beside ours, loan by loan, with the cause of each difference."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col

from sme_impact import data
from sme_impact.flows.analyses.approach import Approach, approach_notes, approach_of
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.one_bank import bank_file_name, rejected_notes
from sme_impact.flows.analyses.reconcile.candidates import trials
from sme_impact.flows.analyses.reweighing import context_of, has_column, read_partition
from sme_impact.flows.config.rule_sets import preceding
from sme_impact.flows.duck import batches, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.files import scratch_folder, write_parquet
from sme_impact.flows.lists import append_list
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.reports.analyses.reconcile import comparison_notes, show
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import Document, Outcome
from sme_impact.schemas.analyses.reconcile import EQUAL, LOANS, TOTALS, UNEXPLAINED, Candidates
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option
from sme_impact.transforms.reconcile import causes


@analysis("The banks' own RWA beside ours", keeps={"reconciliation": TOTALS}, show=show, order=8)
def reconcile(
    run: StoredRun,
    *,
    tolerance: Annotated[
        float, Option("Figures agree within this share of the RWA.", "SHARE", within=(0, 0.05))
    ] = 0.0001,
    rounding: Annotated[
        float, Option("They also agree within this amount.", "EUROS", within=(0, 10**6))
    ] = 1.0,
    approach: Approach = None,
) -> Outcome:
    """Set each loan's reported_rwa beside ours, and say why they differ.

    It writes a list of the loans that differ for each bank.
    """
    within, compared = causes.Tolerance(tolerance, rounding), approach_of(run, approach)
    if not has_column(run, "reported_rwa"):
        raise UsageError(
            f"Run {run.run_id} read no reported_rwa, the bank's own RWA of each loan. Add that "
            "column to the register, or name yours under [columns] in its layout, and run it again."
        )
    context, candidates = context_of(run), Candidates(**data.load("reconcile"))
    tried = list(trials(run, context, candidates))
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder())

        def work(partition: Partition) -> pl.DataFrame:
            loans = causes.reconciled(
                read_partition(run, partition), compared, context, tried, within
            )
            write_parquet(LOANS.checked(loans), scratch / partition[0].name)
            return causes.tally_causes(loans)

        totals = causes.totals_table(pl.concat(in_threads(work, run.partitions)))
        files = [scratch / partition[0].name for partition in run.partitions]
        reporting = totals.filter(causes.STATUS != "not_compared")["bank_id"]
        _write_lists(files, sorted(set(reporting)), scratch / "lists")
        lists = [
            Document("Each bank's list of the loans that differ", f"reconcile/{path.name}", path)
            for path in sorted((scratch / "lists").iterdir())
        ]
        until_kept = stack.pop_all()
    notes = [*approach_notes(run, approach), *rejected_notes(run)]
    notes += comparison_notes(totals, reporting)
    if preceding(run.rules) is None and UNEXPLAINED in totals["cause"]:
        notes.append(Note("No rule set is known to precede these rules, so none was tried"))
    about = {"tolerance": tolerance, "rounding": rounding, "notes": notes}
    return Outcome(totals, {"reconciliation": totals}, about, documents=lists, scratch=until_kept)


def _write_lists(files: Sequence[Path], banks: Sequence[str], folder: Path) -> None:
    """For each bank, a CSV file of its LOANS that differ, the largest difference first.

    `folder` is a new one under scratch, where DuckDB sorts them.
    """
    folder.mkdir()
    with spilling(folder.parent, Budget.of(None)) as connection:
        connection.register("banks", pl.DataFrame({"bank_id": banks}, {"bank_id": pl.String}))
        loans = connection.sql(
            "SELECT * EXCLUDE (file) REPLACE (nullif(array_to_string(flags, ' '), '') AS flags)"
            f" FROM {scan(files)} SEMI JOIN banks USING (bank_id) WHERE cause <> '{EQUAL}'"
            " ORDER BY bank_id, abs(difference) DESC, exposure_id"
        )
        for batch in batches(loans):
            in_cents = batch.with_columns(col(pl.Float64).round(2) + 0.0)
            for (bank,), own in in_cents.partition_by("bank_id", as_dict=True).items():
                append_list(folder / f"{bank_file_name(bank)}.csv", own)
