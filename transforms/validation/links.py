"""The checks of protections that need more than one row, and the sharing of an item among loans.

DuckDB runs `PLACED` on all the links and the register's keys. `accept_links` then acts on its
answer, one partition at a time.
"""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import LOAN, PROTECTIONS_FILE
from sme_impact.schemas.inputs.register import FAULT, ORIGIN
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.calculation import ratio
from sme_impact.transforms.credit.links import with_rows
from sme_impact.transforms.validation.across_rows import reject

# `links` has `claims_of` each link, and its `part` and `row`.
# `loans` has each row's `partition_id`, its drawn plus undrawn as `committed`, and whether it
# `is_alone` with its identifier. A rejected loan or link keeps its claim on a shared item, so that
# the others are never covered too well.
PLACED = """
    WITH known AS (  -- A row a loan. Only the few repeated ones need grouping.
        SELECT bank_id, exposure_id, partition_id, committed FROM loans WHERE is_alone
        UNION ALL
        SELECT bank_id, exposure_id, max(partition_id), max(committed)
        FROM loans WHERE NOT is_alone GROUP BY ALL
    ), placed AS MATERIALIZED (
        FROM links LEFT JOIN known USING (bank_id, exposure_id)
    ), shared AS (  -- By hash, which only picks out the links that are worth comparing.
        FROM placed SEMI JOIN (SELECT item FROM links GROUP BY ALL HAVING count(*) > 1) USING (item)
    ), claims AS (
        SELECT DISTINCT bank_id, protection_id, exposure_id,
            type, value, prior_liens, allocated_value, committed
        FROM shared
        SEMI JOIN (
            SELECT bank_id, protection_id FROM shared GROUP BY ALL HAVING count(*) > 1
        ) USING (bank_id, protection_id)
    ), items AS (  -- In decimals, whose sums do not depend on their order.
        SELECT bank_id, protection_id,
            sum(try_cast(allocated_value AS DECIMAL(18, 2)))::DOUBLE AS item_allocated,
            sum(try_cast(committed AS DECIMAL(18, 2))) FILTER (allocated_value IS NULL)::DOUBLE
                AS item_committed,
            count(committed) FILTER (allocated_value IS NULL) AS item_loans,
            max(prior_liens) AS item_liens,
            min(value) <> max(value) OR min(hash(type)) <> max(hash(type)) AS item_differs
        FROM claims GROUP BY ALL
    )
    SELECT part, row, partition_id, committed, COLUMNS('^item_')
    FROM placed
    LEFT JOIN (
        SELECT part, row, COLUMNS('^item_') FROM shared JOIN items USING (bank_id, protection_id)
    ) USING (part, row)
"""

_KEY = PROTECTIONS_FILE.key
_PLACING = ("partition_id", "committed", "^item_.*$")


def claims_of(links: pl.DataFrame) -> pl.DataFrame:
    """All that `PLACED` compares."""
    item = col("bank_id").hash(0) ^ col("protection_id").hash(1)
    terms = (col("type").to_physical(), "value", "prior_liens", "allocated_value")
    return links.select(*_KEY, *terms, item=item)


def accept_links(links: pl.DataFrame, loans: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The accepted links, with their `share` and their `row` in `loans`; and those at fault."""
    links = with_rows(complete(links, FAULT), loans)
    named = col("exposure_id").is_not_null()
    faults = {
        ("exposure_id", "unknown_loan"): (
            named & col("partition_id").is_null(),
            pl.format("no loan has bank_id {} and exposure_id {}: check both", *LOAN),
        ),
        ("exposure_id", "loan_rejected"): (
            col("partition_id").is_not_null() & col("row").is_null(),
            pl.format("its loan {} was rejected: correct the register", "exposure_id"),
        ),
        ("protection_id", "conflicting_item"): (
            col("item_differs"),
            pl.format("{} has several types or values: repeat the whole item's", "protection_id"),
        ),
    }
    # Comparing whole rows is slow, and only an item on several rows can be repeated.
    if links.select(_KEY).filter(links["item_loans"].is_not_null()).is_duplicated().any():
        links = links.sort("file", "line")
        alike = pl.struct(pl.exclude(*ORIGIN, *FAULT)).n_unique().over(_KEY) == 1
        again = col("item_loans").is_not_null() & ~pl.struct(_KEY).is_first_distinct()
        faults["protection_id", "duplicate"] = (
            again & alike,
            pl.format("repeats line {}: send each link once", col("line").first().over(_KEY)),
        )
        faults["protection_id", "conflicting_duplicate"] = (
            col("item_loans").is_not_null() & ~alike,
            pl.lit("the link is on several rows that differ: give each item its own protection_id"),
        )
    found = links.select(rows.alias(code) for (_, code), (rows, _) in faults.items())
    for (field, code), (_, reason) in faults.items():
        if found[code].any():
            links = reject(links, field, code, pl.when(found[code]).then(reason))
    # Claims that rank ahead on an item do so for all its loans, though one link alone states them.
    sound = links.filter(col("code").is_null()) if links["code"].count() else links
    sound = sound.with_columns(col("prior_liens").fill_null(col("item_liens")))
    sound = sound.with_columns(share=_share())
    return sound.drop(*_PLACING, *FAULT), links.drop_nulls("code")


def _share() -> pl.Expr:
    """Allocated links take their own part of an item. The rest goes by drawn plus undrawn."""
    allocated, loans = col("item_allocated").fill_null(0.0), col("item_loans")
    net = col("value") - col("prior_liens").fill_null(0.0)
    whole = pl.when(loans > 0).then(pl.max_horizontal(net, allocated)).otherwise(allocated)
    taken = pl.when(whole > 0).then(ratio(allocated, whole)).otherwise(0.0)
    total = col("item_committed")
    by_size = pl.when(total > 0).then(ratio(col("committed"), total)).otherwise(1 / loans)
    return (
        pl.when(loans.is_null())
        .then(1.0)
        .when(col("allocated_value").is_null())
        .then((1 - taken) * by_size)
        .when(whole > 0)
        .then(ratio(col("allocated_value"), whole))
        .otherwise(0.0)
        .clip(0, 1)
    )
