"""Synthetic guarantees and collateral for a sample's loans. The figures are illustrations."""

import numpy as np
import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE, ITEM, LOAN
from sme_impact.schemas.table import complete
from sme_impact.transforms.samples.dice import Dice

# Each with its odds.
_COLLATERAL = {
    "other_physical": 35,
    "receivables": 28,
    "cash": 18,
    "debt_security": 7,
    "main_index_equity": 4,
    "other_equity": 2,
    "gold": 1,
    "other": 5,
}
_GUARANTORS = pl.DataFrame(
    [
        ("State scheme", "sovereign", "AA-", None, True, 45),
        ("Investment fund", "development_bank", "AAA", None, True, 12),
        ("Regional fund", "public_sector", "A+", None, None, 8),
        ("Mutual guarantee bank", "bank", "A", 0.001, None, 12),
        ("Large parent", "firm", "BBB+", 0.002, None, 3),
        (None, "individual", None, None, None, 20),
    ],
    ["provider_id", "provider_type", "provider_rating", "provider_pd", "zero_weight", "odds"],
    orient="row",
)
_OWED = col("drawn") + col("undrawn")


def sample_protections(loans: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """About one link a loan. A borrower's premises secure all its loans at a bank."""
    dice = Dice(random, loans.height)
    own = loans.select(*LOAN, "borrower_id", "drawn", "undrawn", years="maturity")
    odds = _GUARANTORS["odds"].to_numpy()
    providers = _GUARANTORS[random.choice(len(odds), dice.size, p=odds / odds.sum())]
    guarantees = own.hstack(providers).with_columns(
        protection_id="G" + col("exposure_id"),
        type=pl.lit(GUARANTEE),
        value=_OWED * dice.between(0.5, 0.9).round(1),
        maturity=pl.when(dice.chance(0.15)).then((col("years") * dice.between(0.3, 1)).round(2)),
        picked=dice.chance(0.38),
    )
    kind = dice.among(_COLLATERAL)
    bond = kind == "debt_security"
    collateral = own.with_columns(
        protection_id="C" + col("exposure_id"),
        type=kind,
        value=_OWED * dice.around(0.5, 0.6),
        provider_type=pl.when(bond).then(pl.lit(dice.among({"sovereign": 2, "firm": 1}))),
        provider_rating=pl.when(bond).then(pl.lit(dice.among({"AA": 3, "BBB": 2, "BB": 1}))),
        security_maturity=pl.when(bond).then(dice.between(0.5, 12).round(1)),
        currency_mismatch=pl.when(dice.chance(0.03)).then(True),
        picked=dice.chance(0.4),
    )
    borrower = ("bank_id", "borrower_id")
    drawn = own.with_columns(
        type=dice.among({"commercial_property": 3, "residential_property": 1}),
        cover=dice.around(1.3, 0.4),
        liens=dice.between(0.1, 0.4) * dice.chance(0.2),
        picked=dice.chance(0.22),
    )
    premises = drawn.with_columns(
        col("type", "cover", "liens", "picked").first().over(borrower),
        owed=_OWED.sum().over(borrower),
    ).with_columns(
        protection_id="P" + col("borrower_id"),
        value=(col("owed") * col("cover")).round(),
        prior_liens=pl.when(col("liens") > 0).then((col("owed") * col("liens")).round()),
    )
    links = pl.concat([guarantees, collateral, premises], how="diagonal").filter("picked")
    return (
        complete(links, ITEM)
        .with_columns(col("value").round(2))
        .select(*LOAN, *ITEM)
        .drop("allocated_value")
    )
