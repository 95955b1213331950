"""Whether a run holds the same book of loans as an earlier one, as a correction does."""

from collections.abc import Collection

import polars as pl
from polars import col

from sme_impact.flows.warehouse.runs.stored import DamagedRun, StoredRun
from sme_impact.schemas.outputs.manifest import Input, Shard

_SAMPLE = 200  # Loans of each bank and file, from each partition.
_READ = ["bank_id", "exposure_id", "borrower_id", "drawn", "file"]


def books_lacking(
    run: StoredRun, earlier: StoredRun, *, same_folder: bool = False, dropped: Collection[str] = ()
) -> list[str]:
    """The registers of `earlier` of which `run` lacks more than half of some bank's loans.

    In the `same_folder`, such as an inbox, a file corrects whatever had its name before.
    """
    try:
        doubtful = _registers_not_sent_again(run, earlier, same_folder)
        return _mostly_absent(run, earlier, doubtful, dropped) if doubtful else []
    except DamagedRun:  # A damaged run must not keep its place from a whole one.
        return []


def is_another_book(run: StoredRun, before: StoredRun) -> bool:
    """Whether the same banks share no loan and no borrower with a sample of the date `before`."""
    try:
        with_ids = [each.name for each in _registers(before) if not each.reading.generated_ids]
        wanted = col("file").is_in(with_ids) & col("bank_id").is_in(list(run.bank_ids))
        sampled = 0
        for first in map(_loans, before.each_read(_READ, _first_parts(before))):
            sample = first.filter(wanted).group_by("bank_id").head(_SAMPLE)
            found = (
                sample.join(loans, ["bank_id", name], "semi").height
                for loans in map(_loans, run.each_read(_READ, _holding(run, sample["bank_id"])))
                for name in ("exposure_id", "borrower_id")
            )
            if sample.height and any(found):
                return False
            sampled += sample.height
        return sampled > 0
    except DamagedRun:
        return False


def _registers_not_sent_again(
    run: StoredRun, earlier: StoredRun, same_folder: bool
) -> dict[str, bool]:
    """Each one's name, with whether its loans have identifiers of their own."""
    files = [file for each in run.manifest.inputs for file in each.files]
    hashes, paths = {file.sha256 for file in files}, {file.original for file in files}
    registers = {}
    for each in _registers(earlier):
        has_ids = not each.reading.generated_ids
        by_name = same_folder or not has_ids
        if not all(f.sha256 in hashes or (by_name and f.original in paths) for f in each.files):
            registers[each.name] = has_ids
    return registers


def _mostly_absent(
    run: StoredRun, earlier: StoredRun, registers: dict[str, bool], dropped: Collection[str]
) -> list[str]:
    wanted = col("file").is_in(list(registers)) & ~col("bank_id").is_in(list(dropped))
    samples = [
        _loans(rows).filter(wanted).group_by("bank_id", "file").head(_SAMPLE)
        for rows in earlier.each_read(_READ, earlier.shards_unlike(run))
    ]
    if not samples:
        return []
    sample = pl.concat(samples).with_row_index()
    has_id = col("file").replace_strict(registers, return_dtype=pl.Boolean)
    # Two books may both number their loans from 1, but not for the same borrowers.
    same_borrower = (col("borrower_id") == col("borrower_id_right")).fill_null(True)
    found: set[int] = set()
    for loans in map(_loans, run.each_read(_READ, _holding(run, sample["bank_id"]))):
        by_id = sample.filter(has_id).join(loans, ["bank_id", "exposure_id"]).filter(same_borrower)
        by_amount = sample.filter(~has_id).join(loans, ["bank_id", "drawn"], "semi")
        found.update(by_id["index"], by_amount["index"])
    shares = sample.group_by("bank_id", "file").agg(share=col("index").is_in(found).mean())
    return sorted(set(shares.filter(col("share") < 0.5)["file"]))


def _first_parts(run: StoredRun) -> list[Shard]:
    """Any part of a shard is a fair sample of it."""
    return [shard.model_copy(update={"parts": shard.parts[:1]}) for shard in run.manifest.shards]


def _holding(run: StoredRun, banks: pl.Series) -> list[Shard]:
    wanted = set(banks.unique())
    return [shard for shard in run.manifest.shards if not wanted.isdisjoint(shard.banks or wanted)]


def _registers(run: StoredRun) -> list[Input]:
    return [each for each in run.manifest.inputs if each.reading.holds == "register"]


def _loans(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.cast({pl.Enum: pl.String})
