"""Rows whose cells are each sound, but cannot all be true of one asset."""

from collections.abc import Iterator, Mapping

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import LENT, MORTGAGE_PRODUCTS, REGISTER, SLOTS
from sme_impact.schemas.table import complete

_KIND = col("asset_kind").fill_null("loan")
_WHO = col("counterparty_type").fill_null("firm")
_IS_RETAIL = pl.any_horizontal(col("managed_as", "pool_class") == "retail")


def _only_for(kind: str, *names: str) -> Iterator[tuple[str, pl.Expr, str]]:
    """A file may fill such a column with 0 or false where it does not apply."""
    for name in names:
        said = col(name).is_not_null() if REGISTER[name].choices else col(name).cast(pl.Boolean)
        yield name, said & (kind != _KIND), f"is only for the asset_kind {kind}"


# The column to blame, the rows, and the words that follow the column's name and its cell.
_CONTRADICTIONS = [
    *_only_for("loan", "specialised", "slot", "salary_backed"),
    *_only_for("equity", "equity_kind", "prior_weight"),
    *_only_for("fund", "fund_weight", "fund_third_party"),
    *_only_for("purchased_receivable", "pool_el", "dilution_el"),
    ("specialised", _WHO != "firm", "is only for the counterparty_type firm"),
    ("specialised", _IS_RETAIL, "is never retail"),
    (
        "salary_backed",
        col("salary_backed") & (_WHO != "individual"),
        "is only for the counterparty_type individual",
    ),
    (
        "slot",
        col("specialised").is_null() & (_KIND == "loan"),
        "needs the kind of lending, in the column specialised",
    ),
    ("slot", (col("slot") == SLOTS[-1]) & ~col("defaulted"), "is default, but defaulted is false"),
    ("stage", (col("stage") == "3") & ~col("defaulted"), "is default, but defaulted is false"),
    (
        "hqla_level",
        (col("hqla_level") != "non_hqla")
        & ((_WHO == "individual") | col("product").is_in(MORTGAGE_PRODUCTS)),
        "is for securities and reserves, and not for a mortgage or a loan to a person",
    ),
    (
        "hqla_level",
        (_KIND == "equity") & ~col("hqla_level").is_in(["2b", "non_hqla"]),
        "is at best 2b for equity",
    ),
    (
        "interest_rate",
        ~col("interest_rate").is_between(-0.1, 1),
        "is not a fraction from -0.1 to 1, such as 0.04 for 4%",
    ),
    (
        "asset_kind",
        ~_KIND.is_in(LENT) & col("product").is_in(MORTGAGE_PRODUCTS),
        "is no mortgage, but its product is",
    ),
    (
        "asset_kind",
        (_KIND == "covered_bond") & col("seniority").eq("subordinated"),
        "is never subordinated",
    ),
    (
        "asset_kind",
        (_KIND == "covered_bond") & ~_WHO.is_in(["bank", "firm"]),
        "needs a bank as its counterparty_type",
    ),
    (
        "asset_kind",
        (_KIND == "outside") & col("reported_rwa").is_null(),
        "needs the bank's own RWA, in the column reported_rwa",
    ),
]


def contradictions(values: Mapping[str, pl.Series]) -> Iterator[tuple[str, pl.Series, str]]:
    """For each that a register has: the column, its rows and its words."""
    if possible := [each for each in _CONTRADICTIONS if each[0] in values]:
        rows = complete(pl.DataFrame(dict(values)), REGISTER)
        for name, condition, words in possible:
            yield (
                name,
                rows.select((col(name).is_not_null() & condition).arg_true()).to_series(),
                words,
            )
