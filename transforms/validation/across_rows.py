"""The checks that need more than one row: repeated identifiers, and who belongs to which group.

DuckDB runs `CONFLICTS` on the whole register's keys. `accept_loans` then acts on its answer, one
partition at a time.
"""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import FAULT, ORIGIN, REGISTER, REGISTER_FILE
from sme_impact.schemas.outputs.results import INPUT_FLAGS
from sme_impact.schemas.table import Column, complete
from sme_impact.transforms.credit.links import LOAN_HASH
from sme_impact.transforms.parties import party_numbers

IDENTITY = list(REGISTER_FILE.key)

# `loans` has `keys_of` each row, and its `part` and `row`. Most registers give no row at all.
# The hashes only pick out the rows that are worth comparing.
CONFLICTS = """
    WITH alike AS (
        FROM loans SEMI JOIN (SELECT loan FROM loans GROUP BY ALL HAVING count(*) > 1) USING (loan)
    ), repeated AS (
        SELECT bank_id, exposure_id, count(*) AS copies FROM alike GROUP BY ALL HAVING count(*) > 1
    ), members AS (  -- The rows of the borrowers that name a group. One row may name none.
        SELECT part, row, bank_id, borrower_id, group_id
        FROM loans SEMI JOIN (FROM loans WHERE group_id IS NOT NULL) USING (borrower)
        WHERE borrower_id IS NOT NULL
    ), memberships AS (
        SELECT DISTINCT bank_id, borrower_id, group_id FROM members
    ), undecided AS (  -- Found first, since the min and max of text cannot spill to disk.
        SELECT bank_id, borrower_id FROM memberships GROUP BY ALL HAVING count(*) > 1
    ), grouped AS (
        SELECT bank_id, borrower_id, min(group_id) AS first_group, max(group_id) AS last_group
        FROM memberships SEMI JOIN undecided USING (bank_id, borrower_id) GROUP BY ALL
    )
    SELECT part, row, copies, first_group, last_group
    FROM (FROM alike JOIN repeated USING (bank_id, exposure_id))
    FULL JOIN (FROM members JOIN grouped USING (bank_id, borrower_id)) USING (part, row)
"""
CONFLICT = {
    "copies": Column("count", "The rows that have this row's identifier, if several do."),
    "first_group": Column("text", "If the borrower's rows differ in group, the first named."),
    "last_group": Column("text", "The last of them."),
}

_LOST = col("code").is_not_null()


def keys_of(rows: pl.DataFrame) -> pl.DataFrame:
    """All that `CONFLICTS` compares."""
    return complete(rows, REGISTER).select(
        *IDENTITY,
        "borrower_id",
        "group_id",
        LOAN_HASH,
        borrower=col("bank_id").hash(0) ^ col("borrower_id").hash(1),
    )


def accept_loans(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The accepted rows, with all the columns that `weigh` needs; and the rows at fault.

    `rows` holds whole borrowers and groups, with identical rows in file order. Those in conflict
    have the columns of CONFLICT.
    """
    rows = complete(rows, REGISTER | CONFLICT)
    rows = _resolve_groups(_reject_repeats(rows)).drop(*CONFLICT)
    faulty = complete(rows.clear(), FAULT)
    if "code" in rows.columns and rows["code"].count():
        faulty = rows.filter(_LOST)
        incomplete = _LOST.any().over(pl.lit(party_numbers(rows)))
        rows = rows.with_columns(borrower_incomplete=incomplete).filter(~_LOST)
    flags = complete(rows, dict.fromkeys(INPUT_FLAGS, Column("boolean", ""))).select(INPUT_FLAGS)
    return rows.drop(*FAULT, strict=False).with_columns(flags.fill_null(False)), faulty


def _reject_repeats(rows: pl.DataFrame) -> pl.DataFrame:
    if not rows["copies"].count():
        return rows
    # Identical rows name one borrower, so they are all here. If any is missing, they differ.
    cells = [name for name in rows.columns if name not in ORIGIN]
    identical = pl.len().over(cells) == col("copies")
    line, file = (col(name).first().over(IDENTITY) for name in ("line", "file"))
    again = pl.format("repeats line {} of {}: send each facility once", line, file)
    differ = pl.format(
        "exposure_id is on {} rows that differ: give each facility its own", "copies"
    )
    places = rows["copies"].is_not_null().arg_true()
    reasons = rows[places].select(
        conflicting_duplicate=pl.when(~identical).then(differ),
        duplicate=pl.when(identical & (pl.int_range(pl.len()).over(IDENTITY) > 0)).then(again),
    )
    for found in reasons:
        reason = found.clear(rows.height).scatter(places, found)
        rows = reject(rows, "exposure_id", found.name, pl.lit(reason))
    return rows


def _resolve_groups(rows: pl.DataFrame) -> pl.DataFrame:
    if not rows["first_group"].count():
        return rows.with_columns(group_used="group_id")
    # A borrower counts whole in its group, even where only some of its rows name the group.
    rows = rows.with_columns(
        group_used=pl.coalesce("group_id", "first_group"),
        assumed_group=col("group_id").is_null() & col("first_group").is_not_null(),
    )
    names = ("borrower_id", "first_group", "last_group")
    reason = pl.format("borrower {} is placed in groups {} and {}: keep one", *names)
    in_two = col("first_group") != col("last_group")
    return reject(rows, "group_id", "two_groups", pl.when(in_two).then(reason))


def reject(rows: pl.DataFrame, field: str, code: str, reason: pl.Expr) -> pl.DataFrame:
    """Add a fault to the rows that have a `reason`. A row's first fault stays first."""
    first = reason.is_not_null() & ~_LOST
    return complete(rows, FAULT).with_columns(
        field=pl.when(first).then(pl.lit(field)).otherwise("field"),
        cell=pl.when(first).then(field).otherwise("cell"),
        code=pl.when(first).then(pl.lit(code)).otherwise("code"),
        reason=pl.coalesce(col("reason") + "; " + reason, "reason", reason),
    )
