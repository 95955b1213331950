"""`ecl`: each loan's stage and expected credit loss, beside what its bank has booked."""

from contextlib import ExitStack

import polars as pl
from polars import col

from sme_impact.flows.analyses.banks import BanksFile, at_date
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.one_bank import rejected_notes
from sme_impact.flows.analyses.reweighing import by_column, estimating, has_column, read_partition
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.files import scan_parquet, scratch_folder, write_parquet
from sme_impact.flows.warehouse.old_formats.results import is_of_this_release
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.reports.analyses.ecl import about_unmodelled, show, term_notes
from sme_impact.reports.wording import bank_notes
from sme_impact.schemas.analyses.outcome import BY, Document, Outcome
from sme_impact.schemas.analyses.projection import ECL, ECL_BANKS, ECL_LOANS, ECL_TABLES
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.datasets import BANKS
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.projection.losses import with_ecl
from sme_impact.transforms.projection.terms import loan_terms, tally_terms

_INPUTS = ("stage", "days_past_due", "origination_pd", "interest_rate", "repayment")
_AMOUNTS = {name: col(name) for name in ("exposure", "ecl", "provisions")}
_AMOUNTS["provided_rows"] = col("provisions").is_not_null().cast(pl.Float64)


@analysis("Expected credit losses", keeps=ECL_TABLES, show=show, order=42)
def ecl(run: StoredRun, *, by: By = None, banks: BanksFile = None) -> Outcome:
    """Give IFRS 9 stages and expected credit losses, beside the provisions that are booked.

    Each loan's figures go to a Parquet file, and --by exposure_id prints them.
    """
    column = by_column(run, by)
    column = None if column == "bank_id" else column
    require_inputs_read(run)
    stated = _stated_provisions(run, banks)
    contexts, keys = estimating(run, run.rules), ["bank_id", *[BY] * bool(column), "stage"]
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder())

        def work(partition: Partition) -> tuple[pl.DataFrame, pl.DataFrame]:
            results = read_partition(run, partition, by=column)
            loans = with_ecl(loan_terms(results, contexts))
            write_parquet(ECL_LOANS.checked(ECL_LOANS.conform(loans)), scratch / partition[0].name)
            loans = loans.with_columns(results.select(f"^{BY}$"))
            return sum_by(loans, keys, _AMOUNTS), tally_terms(loans)

        parts = in_threads(work, run.partitions)
        every_loan = pl.concat(scan_parquet(scratch / each[0].name) for each in run.partitions)
        every_loan.sink_parquet(scratch / "loans")
        until_kept = stack.pop_all()
    sums, lacks = (pl.concat(each, how="vertical_relaxed") for each in zip(*parts, strict=True))
    of_banks = _added_up(sums, ["bank_id"]).join(stated, "bank_id", "left", maintain_order="left")
    booked = pl.coalesce("eligible_provisions", "provisions")
    of_banks = of_banks.with_columns(provisions=booked, gap=col("ecl") - booked)
    cases = {"No provisions in the banks file or the register, so no gap": booked.is_null()}
    notes = [*term_notes(lacks), *bank_notes(of_banks, cases), *rejected_notes(run)]
    tables = {"ecl": ECL.conform(_added_up(sums, ["bank_id", "stage"]))}
    return Outcome(
        _added_up(sums, keys),
        tables | {"ecl_banks": ECL_BANKS.conform(of_banks)},
        {"unmodelled": about_unmodelled(lacks), "notes": notes},
        column,
        documents=[Document("Each loan", "ecl/loans.parquet", scratch / "loans")],
        scratch=until_kept,
    )


def require_inputs_read(run: StoredRun) -> None:
    """An earlier release carried these columns as text, so their loans would pass for sound."""
    unread = [name for name in _INPUTS if has_column(run, f"input_{name}")]
    if unread and not is_of_this_release(run):
        raise DataRefused(
            f"Release {run.manifest.version} made run {run.run_id}, and did not read its column "
            f"{unread[0]}. Give its files to `sme-impact run` again."
        )


def _stated_provisions(run: StoredRun, given: BanksFile) -> pl.DataFrame:
    schema = {"bank_id": pl.String, "eligible_provisions": pl.Float64}
    if (path := run.kept(BANKS, given)) is None:
        return pl.DataFrame(schema=schema)
    return at_date(path, run, run.rules).select(*schema)


def _added_up(sums: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """A bank whose register has no provisions at all has not said that they are 0."""
    rows = in_euros(add_up(sums, keys)).sort(keys, nulls_last=True)
    known = col("provided_rows").sum().over("bank_id") > 0
    return rows.with_columns(provisions=pl.when(known).then("provisions")).drop("provided_rows")
