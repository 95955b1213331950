"""The checks that need more than one row: repeated identifiers, and who belongs to which group.

DuckDB runs `CONFLICTS` on the whole register's keys. `settle` then acts on its answer, one
partition at a time.
"""

import polars as pl

from sme_impact.schemas.columns import Column, complete
from sme_impact.schemas.inputs.register import FAULT, ORIGIN, REGISTER, REGISTER_FILE
from sme_impact.schemas.outputs.results import INPUT_FLAGS

IDENTITY = list(REGISTER_FILE.key)
BORROWER = ["bank_id", "borrower_id"]
KEYS = [*IDENTITY, "borrower_id", "group_id"]

# `loans` has KEYS, and each row's `part` and `row`. Most registers give no row at all.
CONFLICTS = """
    WITH suspects AS (  -- Hashes are far quicker to count than text, which has the last word.
        SELECT hash(bank_id, exposure_id) AS id_hash FROM loans
        GROUP BY id_hash HAVING count(*) > 1
    ), repeated AS (
        SELECT bank_id, exposure_id, count(*) AS copies FROM loans
        WHERE hash(bank_id, exposure_id) IN (FROM suspects)
        GROUP BY ALL HAVING copies > 1
    ), grouped AS (
        SELECT bank_id, borrower_id, min(group_id) AS first_group, max(group_id) AS last_group
        FROM loans WHERE group_id IS NOT NULL GROUP BY ALL
    )
    SELECT part, row, copies, first_group, last_group
    FROM loans
    LEFT JOIN repeated USING (bank_id, exposure_id)
    LEFT JOIN grouped USING (bank_id, borrower_id)
    WHERE copies > 1
        OR first_group <> last_group
        OR (group_id IS NULL AND first_group IS NOT NULL)
"""
CONFLICT = {
    "copies": Column("count", "The rows that have this row's identifier, if several do."),
    "first_group": Column("text", "The first of the groups that the borrower's rows name."),
    "last_group": Column("text", "The last of them."),
}

_LOST = pl.col("code").is_not_null()
_INCOMPLETE = (
    pl.when(pl.col("group_used").is_not_null())
    .then(_LOST.any().over("bank_id", "group_used"))
    .when(pl.col("borrower_id").is_not_null())
    .then(_LOST.any().over(BORROWER))
)


def settle(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The accepted rows, with all the columns that `weigh` needs; and the rows at fault.

    `rows` holds whole borrowers and groups, with identical rows in file order. Those in conflict
    have the columns of CONFLICT.
    """
    rows = complete(rows, REGISTER | CONFLICT)
    rows = _settle_groups(_reject_repeats(rows)).drop(*CONFLICT)
    faulty = complete(rows.clear(), FAULT)
    if "code" in rows.columns and rows["code"].count():
        faulty = rows.filter(_LOST)
        rows = rows.with_columns(borrower_incomplete=_INCOMPLETE).filter(~_LOST)
    flags = [
        (pl.col(flag).fill_null(False) if flag in rows.columns else pl.lit(False)).alias(flag)
        for flag in INPUT_FLAGS
    ]
    return rows.drop(*FAULT, strict=False).with_columns(flags), faulty


def _reject_repeats(rows: pl.DataFrame) -> pl.DataFrame:
    if not rows["copies"].count():
        return rows
    content = [name for name in rows.columns if name not in ORIGIN]
    copies = rows.with_row_index("row").drop_nulls("copies")
    # Identical rows name one borrower, so they are all here. If any is missing, they differ.
    identical = pl.len().over(content) == pl.col("copies")
    first_line, first_file = (pl.col(name).first().over(IDENTITY) for name in ("line", "file"))
    faults = copies.select(
        "row",
        field=pl.lit("exposure_id"),
        value="exposure_id",
        code=pl.when(~identical)
        .then(pl.lit("conflicting_duplicate"))
        .when(pl.col("row") != pl.col("row").first().over(IDENTITY))
        .then(pl.lit("duplicate")),
        reason=pl.when(identical)
        .then(pl.format("repeats line {} of {}: send each facility once", first_line, first_file))
        .otherwise(
            pl.format("exposure_id is on {} rows that differ: give each facility its own", "copies")
        ),
    )
    return _reject(rows, faults.drop_nulls("code"))


def _settle_groups(rows: pl.DataFrame) -> pl.DataFrame:
    if not rows["first_group"].count():
        return rows.with_columns(group_used="group_id")
    # A borrower counts whole in its group, even where only some of its rows name the group.
    rows = rows.with_columns(
        group_used=pl.coalesce("group_id", "first_group"),
        assumed_group=pl.col("group_id").is_null() & pl.col("first_group").is_not_null(),
    )
    faults = (
        rows.with_row_index("row")
        .filter(pl.col("first_group") != pl.col("last_group"))
        .select(
            "row",
            field=pl.lit("group_id"),
            value="group_id",
            code=pl.lit("two_groups"),
            reason=pl.format(
                "borrower {} is placed in groups {} and {}: keep one",
                "borrower_id",
                "first_group",
                "last_group",
            ),
        )
    )
    return _reject(rows, faults)


def _reject(rows: pl.DataFrame, faults: pl.DataFrame) -> pl.DataFrame:
    """Add `faults`, which are keyed by `row`. A row's first fault stays first."""
    if faults.is_empty():
        return rows
    new = (
        rows.select(row=pl.int_range(pl.len(), dtype=pl.UInt32))
        .join(faults, on="row", how="left", maintain_order="left")
        .drop("row")
    )
    sound = pl.col("code").is_null()
    return complete(rows, FAULT).with_columns(
        *(
            pl.when(sound).then(new[name]).otherwise(name).alias(name)
            for name in FAULT
            if name != "reason"
        ),
        reason=pl.when(sound)
        .then(new["reason"])
        .otherwise(
            pl.concat_str("reason", pl.lit(new["reason"]), separator="; ", ignore_nulls=True)
        ),
    )
