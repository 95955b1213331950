"""The banks' own RWA beside ours, loan by loan, with the cause of each difference."""

from contextlib import ExitStack
from typing import Annotated

import polars as pl
from polars import col

from sme_impact import data
from sme_impact.flows.analyses.approach import Approach, approach_notes, approach_of
from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.analyses.one_bank import rejected_notes
from sme_impact.flows.analyses.reconcile.candidates import trials
from sme_impact.flows.analyses.reconcile.lists import write_lists
from sme_impact.flows.analyses.reweighing import context_of, has_column, read_partition
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.files import scratch_folder, write_parquet
from sme_impact.flows.warehouse.runs import Partition, StoredRun
from sme_impact.reports.analyses.reconcile import comparison_notes, show
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.outcome import Document, Outcome
from sme_impact.schemas.analyses.reconcile import (
    LOANS,
    NOT_REPORTED,
    OUT_OF_SCOPE,
    TOTALS,
    UNEXPLAINED,
    Candidates,
)
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Option
from sme_impact.transforms.reconcile.causes import Tolerance, reconciled, tally_causes, totals_table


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
    within, compared = Tolerance(tolerance, rounding), approach_of(run, approach)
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
            loans = reconciled(read_partition(run, partition), compared, context, tried, within)
            write_parquet(LOANS.checked(loans), scratch / partition[0].name)
            return tally_causes(loans)

        totals = totals_table(pl.concat(in_threads(work, run.partitions)))
        files = [scratch / partition[0].name for partition in run.partitions]
        reporting = totals.filter(~col("cause").is_in([NOT_REPORTED, OUT_OF_SCOPE]))["bank_id"]
        write_lists(files, sorted(set(reporting)), scratch / "lists")
        lists = [
            Document("Each bank's list of the loans that differ", f"reconcile/{path.name}", path)
            for path in sorted((scratch / "lists").iterdir())
        ]
        until_kept = stack.pop_all()
    notes = [*approach_notes(run, approach), *rejected_notes(run)]
    notes += comparison_notes(totals, reporting)
    if run.rules.name not in candidates.previous and UNEXPLAINED in totals["cause"]:
        notes.append(Note("No rule set is known to precede these rules, so none was tried"))
    about = {"tolerance": tolerance, "rounding": rounding, "notes": notes}
    return Outcome(totals, {"reconciliation": totals}, about, documents=lists, scratch=until_kept)
