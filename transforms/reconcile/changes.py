"""What each loan would weigh after a candidate's change."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
from polars import col

from sme_impact.schemas.analyses.reconcile import Candidate
from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.register import OPTIONAL, PROPERTY
from sme_impact.schemas.table import complete
from sme_impact.transforms.approaches import under_own_approach
from sme_impact.transforms.credit.links import PROTECTIONS
from sme_impact.transforms.weigh import Context, risk_weights

# One protection at a time means a copy of the loan for each, with all the others.
MOST_LINKS = 20
_BATCH_ROWS = 100_000

_LINKS = col(PROTECTIONS)
# The protections that a loan's own row can give, each with the columns that say that it has one.
_ON_ROW = {
    "row:guarantee": ("guaranteed_amount", "guaranteed_share"),
    "row:collateral": ("collateral_value",),
    "row:property": ("property_value",),
}


@dataclass(frozen=True)
class Trial:
    """A candidate, and the context to weigh in. With none, the stored figures serve."""

    candidate: Candidate
    context: Context | None = None


def rwa_after(trial: Trial, stored: pl.DataFrame, totalled: pl.DataFrame) -> pl.DataFrame:
    """The `loan`, its RWA `after` the change, and any `protection_id` that was left out.

    Row for row, `stored` has the loans' results and `totalled` what `risk_weights` takes. Both
    have their `loan` and `approach`. A loan that the change cannot touch has no row.
    """
    change = trial.candidate
    picked = complete(stored, OPTIONAL).with_columns(picked=pl.sql_expr(change.where))["picked"]
    approach = pl.lit(change.approach) if change.approach else col("approach")
    figures = {"loan": col("loan"), "after": under_own_approach("rwa", approach) * change.times}
    nameless = pl.lit(None, pl.String).alias("protection_id")
    if trial.context is None or not picked.any():
        return stored.filter(picked).select(nameless, **figures)
    rows = complete(totalled.filter(picked), OPTIONAL)
    rows = rows.with_columns(
        nameless, *(pl.sql_expr(sql).cast(rows.schema[n]).alias(n) for n, sql in change.row.items())
    )
    if change.without:
        rows = _each_left_out(rows) if change.without == "each" else _without(rows, change.without)
    weighed = (
        risk_weights(batch, trial.context).select("protection_id", **figures)
        for batch in rows.iter_slices(_BATCH_ROWS)
    )
    return pl.concat([stored.clear().select(nameless, **figures), *weighed])


def _has(item: str) -> pl.Expr:
    return pl.any_horizontal(col(_ON_ROW[item]).is_not_null())


def _each_left_out(rows: pl.DataFrame) -> pl.DataFrame:
    copies = [
        rows.filter(_has(item)).with_columns(
            *(pl.when(pl.lit(False)).then(name) for name in columns), protection_id=pl.lit(item)
        )
        for item, columns in _ON_ROW.items()
    ]
    if PROTECTIONS in rows.columns:
        few = rows.filter(_LINKS.list.len() <= MOST_LINKS)
        while (few := few.filter(_LINKS.list.len() > (place := len(copies) - len(_ON_ROW)))).height:
            others = _LINKS.list.filter(pl.int_range(pl.len()) != place)
            left_out = _LINKS.list.get(place).struct.field("protection_id")
            copies.append(few.with_columns(_or_null(others), left_out))
    return pl.concat(copies)


def _without(rows: pl.DataFrame, types: Sequence[str]) -> pl.DataFrame:
    """The loans that have several protections of these types, less them all.

    One alone has been left out already, as `each`.
    """
    gone = {
        "row:guarantee": pl.lit(GUARANTEE in types),
        "row:collateral": col("collateral_type").cast(pl.String).is_in(types),
        "row:property": pl.lit(set(PROPERTY) <= set(types)),
    }
    counts = [(_has(item) & among).cast(pl.UInt32) for item, among in gone.items()]
    edits = [
        pl.when(among).then(None).otherwise(name).alias(name)
        for item, among in gone.items()
        for name in _ON_ROW[item]
    ]
    if PROTECTIONS in rows.columns:
        of_type = pl.element().struct.field("type").cast(pl.String).is_in(types).fill_null(False)
        counts.append(_LINKS.list.eval(of_type).list.sum())
        edits.append(_or_null(_LINKS.list.filter(~of_type)))
    return rows.filter(pl.sum_horizontal(counts) > 1).with_columns(edits)


def _or_null(links: pl.Expr) -> pl.Expr:
    """A loan with no protection has a null, not an empty list."""
    return pl.when(links.list.len() > 0).then(links).alias(PROTECTIONS)
