"""For each bank, the loans that differ: a CSV file to send back, the largest difference first."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl
from polars import col

from sme_impact.flows.analyses.one_bank import bank_file_name
from sme_impact.flows.duck import batches, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.lists import append_list
from sme_impact.schemas.analyses.reconcile import EQUAL


def write_lists(files: Sequence[Path], banks: Sequence[str], folder: Path) -> None:
    """From the partitions' LOANS, into a new folder under scratch, where DuckDB sorts them."""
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
