"""How loans are granted, paid down and replaced."""

import polars as pl
from polars import col

from sme_impact.transforms.samples.dice import Dice
from sme_impact.transforms.samples.register import COMMITMENTS
from sme_impact.transforms.samples.system.banks import trait
from sme_impact.transforms.samples.system.firms import IN_DEFAULT, PROPERTY_SECTOR

QUARTER = 0.25  # In years.

_LINE = col("commitment").is_not_null()
_OWED = pl.when(_LINE).then("granted").otherwise(col("granted") * col("left") / col("term"))
# A guarantee or a letter of credit is never drawn.
_DRAWABLE = col("commitment").is_in(["over_one_year", "up_to_one_year", "cancellable"])
DRAWN = (_OWED * pl.when(_LINE).then(col("usage") * _DRAWABLE).otherwise(1)).round(2)
UNDRAWN = (_OWED.round(2) - DRAWN).round(2)

_PREPAID = 0.012  # Of the loans, each quarter.


def opening_loans(firms: pl.DataFrame, dice: Dice) -> pl.DataFrame:
    """Each is some way through its life."""
    demand = pl.DataFrame({"purpose": dice.between(0, 1), "length": dice.between(0, 1)})
    loans = new_loans(demand, firms, dice, first=0)
    return loans.with_columns(left=col("term") * dice.between(0.02, 1))


def new_loans(ended: pl.DataFrame, firms: pl.DataFrame, dice: Dice, first: int) -> pl.DataFrame:
    """As many as have `ended`, numbered from `first`, to any performing firms.

    Each takes over the `purpose` and `length` of one that ended. Drawn afresh, they would fill the
    books with mortgages, which last longest.
    """
    performing = firms.select((~IN_DEFAULT).arg_true()).to_series()
    firm = performing.gather(dice.random.integers(len(performing), size=dice.size))
    in_property = col("sector") == PROPERTY_SECTOR
    elsewhere = pl.when(col("turnover") > 5e6).then(0.3).otherwise(0.12) > dice.between(0, 1)
    mortgage = col("purpose") < pl.when(in_property).then(0.8).otherwise(trait("mortgages"))
    home = pl.when(in_property).then(0.5).otherwise(0.25) > dice.between(0, 1)
    let = dice.among({"income_producing": 70, "development": 15, "own": 15})
    loans = (
        firms.select("home_bank", "second_bank", "sector", "turnover", "true_pd")[firm]
        .hstack(ended.select("purpose", "length"))
        .with_columns(
            number=pl.int_range(first, first + dice.size),
            firm=firm,
            bank=pl.when(elsewhere).then("second_bank").otherwise("home_bank"),
        )
        .with_columns(
            commitment=pl.when(~mortgage & (col("purpose") > 0.72)).then(dice.among(COMMITMENTS)),
            property_use=pl.when(mortgage & in_property)
            .then(let)
            .when(mortgage)
            .then(pl.lit("own")),
        )
    )
    product = (
        pl.when(mortgage & home)
        .then(pl.lit("residential_mortgage"))
        .when(mortgage)
        .then(pl.lit("commercial_mortgage"))
        .when(_DRAWABLE)
        .then(pl.lit("revolving"))
        .otherwise(pl.lit("loan"))
    )
    term = (
        pl.when(col("commitment").is_in(["up_to_one_year", "trade"]))
        .then(1)
        .when(_LINE | (col("property_use") == "development"))
        .then(2 + 3 * col("length"))
        .when(mortgage)
        .then(8 + 14 * col("length"))
        .otherwise(3 + 5 * col("length"))
    )
    usual = col("turnover") ** 0.75 * pl.when(mortgage).then(6).when(_LINE).then(2).otherwise(4)
    wanted = usual * dice.around(1, 0.7)
    granted = (pl.min_horizontal(wanted, trait("largest_loan")) / 1000).ceil() * 1000
    lgd = pl.when(mortgage).then(dice.between(0.08, 0.3)).otherwise(dice.between(0.22, 0.55))
    return loans.select(
        *("number", "firm", "bank", "purpose", "length", "commitment", "property_use"),
        product=product,
        term=term.round(),
        left=term.round(),
        granted=granted,
        pd_when_granted="true_pd",
        usage=dice.between(0.1, 0.9),
        property_value=pl.when(mortgage).then((granted / dice.between(0.6, 1)).round()),
        lgd=(lgd * trait("lgd_bias")).round(3),
        ccf=pl.when(_DRAWABLE).then(dice.between(0.25, 0.8).round(2)),
        margin=((0.008 + 0.7 * lgd * col("true_pd") ** 0.8) * dice.around(1, 0.25)).round(4),
    )


def a_quarter_later(loans: pl.DataFrame, firms: pl.DataFrame, dice: Dice) -> pl.DataFrame:
    """With whether each has `ended`. A loan in default stands still until it is written off."""
    state = firms.select(stuck=IN_DEFAULT, written_off="written_off")[loans["firm"]]
    stuck = pl.lit(state["stuck"])
    usage = (col("usage") + dice.between(-0.12, 0.12)).clip(0, 1)
    return loans.with_columns(
        left=pl.when(stuck).then("left").otherwise(col("left") - QUARTER),
        usage=pl.when(stuck).then("usage").otherwise(usage),
        property_value=(col("property_value") * dice.around(1.003, 0.01)).round(),
    ).with_columns(
        ended=pl.when(stuck)
        .then(state["written_off"])
        .otherwise((col("left") < 0.01) | dice.chance(_PREPAID))
    )
