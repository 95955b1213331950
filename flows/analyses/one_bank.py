"""A bank's own rows, file names and notes. What is made for it tells nothing of the others."""

import hashlib
import re
from collections.abc import Iterator

import polars as pl
from polars import col

from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import Note, counted, listed
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.weigh import flagged


def of_bank(bank: str | None) -> pl.Expr:
    """The rows of one bank, or of all."""
    return pl.lit(True) if bank is None else col("bank_id") == bank


def require_bank(run: StoredRun, bank: str | None) -> None:
    if bank not in (None, *run.bank_ids):
        raise UsageError(f"The run has no bank {bank!r}. It has {listed(sorted(run.bank_ids))}.")


def bank_file_name(bank: str) -> str:
    """The hash keeps apart names that differ only in case, or in what no file name can hold."""
    plain = re.sub(r"[^\w.-]+", "_", bank)[:50]
    return f"{hashlib.sha256(bank.encode()).hexdigest()[:8]}-{plain}"


def flag_notes(
    run: StoredRun, flag: str, says: str, bank: str | None = None, noun: str = "loan"
) -> Iterator[Note]:
    """`says` has a {} for the number of rows with the flag."""
    if flag not in run.table("assumptions")["flag"]:
        return
    loans = pl.concat(
        each.filter(flagged(flag), of_bank(bank)).group_by("bank_id").len()
        for each in run.each_read(["bank_id", "flags"])
    )
    if loans.height:
        number = counted(int(loans["len"].sum()), noun)
        yield Note(says.format(number), sorted(set(loans["bank_id"])))


def banks_with_rows_aside(run: StoredRun) -> set[str]:
    readings = (each.reading for each in run.manifest.inputs if each.reading.holds == "register")
    chosen = (each for each in readings if any(row.by_layout for row in each.set_aside))
    return {bank for each in chosen for bank in each.banks}


def rejected_notes(run: StoredRun, bank: str | None = None) -> Iterator[Note]:
    """What the figures lack: the rows that the run rejected, or that a layout set aside."""
    if banks := sorted(banks_with_rows_aside(run) & (run.bank_ids if bank is None else {bank})):
        yield Note("These figures leave out exposures that a layout sets aside", banks)
    if not run.manifest.rejected:
        return
    rejects = run.table("rejects", ["bank_id", "file"])
    if bank is not None and rejects["bank_id"].has_nulls():
        yield Note("The run rejected rows that name no bank, and some may be this bank's")
    is_loan = col("file").is_in(run.manifest.registers)
    for noun, rows in (("rejected loan", is_loan), ("rejected protection", ~is_loan)):
        if (found := rejects.filter(rows, of_bank(bank))).height:
            banks = sorted(run.bank_ids & set(found["bank_id"].unique()))
            yield Note(f"These figures leave out {counted(found.height, noun)}", banks)
