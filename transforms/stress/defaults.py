"""Who defaults: each bank's largest borrowers, and those that any shock has put in default."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import OPTIONAL, OTHER_ITEMS
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.facts import MANY_BORROWERS
from sme_impact.transforms.exact import millionths
from sme_impact.transforms.parties import PARTY
from sme_impact.transforms.slices import Where, in_slice
from sme_impact.transforms.stress.losses import FAILED, LOSS

# The stored columns that `rank_borrowers` reads, besides those of the slice.
RANKED_BY = ["bank_id", "group_used", "borrower_id", "exposure_id", "exposure", "in_default"]
RANKED_BY += ["pool_class", "borrower_count", "counterparty_type", "zero_weight", "qualifying_mdb"]
RANKED_BY += ["asset_kind"]

_PARTY = {"bank_id": col("bank_id"), **{n: key.cast(pl.String) for n, key in PARTY.items()}}
# Cash has no borrower, and we see nothing of what is behind a fund or an RWA of the bank's own.
CAN_FAIL = ~col("asset_kind").is_in([*OTHER_ITEMS, "fund", "outside"]).fill_null(False)


def spared_state(where: Where) -> pl.Expr:
    """States, and others that weigh 0% by law, unless the slice asks for sovereigns."""
    if "sovereign" in (*where.get("counterparty_type", ()), *where.get("segment", ())):
        return pl.lit(False)
    kind = col("counterparty_type")
    listed = kind.eq("development_bank") & col("qualifying_mdb")
    return (kind.eq("sovereign") | col("zero_weight") | listed).fill_null(False)


def rank_borrowers(results: pl.DataFrame, where: Where, count: int) -> pl.DataFrame:
    """Each bank's largest groups or borrowers, by their performing exposure in the slice."""
    rows = complete(results.filter(in_slice(results, where), ~col("in_default")), OPTIONAL)
    owed = rows.filter(CAN_FAIL, ~MANY_BORROWERS, ~spared_state(where)).select(
        **_PARTY, exposure=millionths(col("exposure"))
    )
    return largest(owed.group_by(*_PARTY).sum(), count)


def largest(ranked: pl.DataFrame, count: int) -> pl.DataFrame:
    """The first `count` of each bank. Of two that owe the same, the first code comes first."""
    keys = ("bank_id", "exposure", "group_id", "group_kind")
    in_order = ranked.sort(keys, descending=[False, True, False, False])
    return in_order.filter(pl.int_range(pl.len()).over("bank_id") < count)


def owed_by(rows: pl.DataFrame, parties: pl.DataFrame) -> pl.Series:
    """Whether each row's group or borrower is one of these."""
    found = rows.select(**_PARTY).join(parties, list(_PARTY), "left", maintain_order="left")
    return found["exposure"].is_not_null()


def new_defaults(weighed: pl.DataFrame, count: int) -> pl.DataFrame:
    """Of shocked rows: each bank's `count` largest that went into default, in `millionths`."""
    amounts = {"exposure": millionths(col("exposure_before")), "loss": millionths(LOSS)}
    owed = weighed.select(FAILED.alias("failed"), **_PARTY, **amounts).filter("failed")
    return largest(owed.drop("failed").group_by(*_PARTY).sum(), count)
