"""A varied synthetic register. Its figures are illustrations."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.study import Study
from sme_impact.transforms.samples.dice import Dice

_PART_ROWS = 200_000

# Each choice with its odds.
_BANKS = {f"BANK{number:02}": 1 / number for number in range(1, 13)}
SECTORS = {
    "trade": 24,
    "services": 22,
    "manufacturing": 17,
    "construction": 14,
    "hospitality": 9,
    "transport": 8,
    "agriculture": 6,
}
COMMITMENTS = {
    "over_one_year": 45,
    "up_to_one_year": 25,
    "cancellable": 15,
    "guarantee": 7,
    "performance_bond": 4,
    "trade": 4,
}
_AGENCY_RATINGS = {"A-": 1, "BBB": 3, "Baa3": 2, "BB+": 3, "Ba2": 2, "B": 2}


def sample_parts(rows: int, seed: int, study: Study, scale: RatingScale) -> Iterator[pl.DataFrame]:
    for start in range(0, rows, _PART_ROWS):
        dice = Dice(np.random.default_rng([seed, start]), min(_PART_ROWS, rows - start))
        yield _loans(dice, _borrowers(dice, start, study, scale), start)


def _borrowers(dice: Dice, start: int, study: Study, scale: RatingScale) -> pl.DataFrame:
    """A row for each loan, with what is true of its borrower."""
    borrower = dice.runs(1.8).clip(max=dice.size - 1)
    family = dice.runs(2.5).clip(max=dice.size - 1)  # Neighbours who may form a group.
    turnover = dice.around(2_500_000, 1.6).clip(30_000, 5e9)
    rating = dice.among(study.retail)
    grade_pd = rating.replace_strict({name: grade.pd for name, grade in scale.grades.items()})
    own_pd = (grade_pd * dice.around(1, 0.3)).clip(0.0001, 0.6).round(5)
    has_own_pd = dice.chance(0.35) & (grade_pd < 1)
    grouped = dice.chance(0.12).gather(family)
    return pl.select(
        home_bank=dice.among(_BANKS).gather(family),
        borrower_id=_code("F", pl.int_range(dice.size), start),
        group_id=pl.when(grouped).then(_code("G", pl.lit(pl.Series(family)), start)),
        rating=pl.when(~(has_own_pd & dice.chance(0.2))).then(rating),
        pd=pl.when(has_own_pd).then(own_pd),
        external_rating=pl.when(dice.chance(0.3) & (turnover > 3e7)).then(
            dice.among(_AGENCY_RATINGS)
        ),
        turnover=pl.when(dice.chance(0.95)).then(turnover.round(0)),
        typical_loan=turnover**0.8 * 1.1,
        failed=grade_pd == 1,
        sector=dice.among(SECTORS),
    )[borrower]


def _loans(dice: Dice, borrowers: pl.DataFrame, start: int) -> pl.DataFrame:
    drawn = (borrowers["typical_loan"] * dice.around(1, 0.9)).round(2)
    has_line = dice.chance(0.35)
    defaulted = borrowers["failed"] | dice.chance(0.002)
    loans = borrowers.select(
        bank_id=pl.when(dice.chance(0.85)).then("home_bank").otherwise(dice.among(_BANKS)),
        borrower_id="borrower_id",
        group_id="group_id",
        drawn=drawn,
        undrawn=pl.when(has_line).then((drawn * dice.around(0.3, 0.8)).round(2)).otherwise(0.0),
        commitment=pl.when(has_line).then(dice.among(COMMITMENTS)),
        rating="rating",
        pd="pd",
        external_rating="external_rating",
        turnover="turnover",
        lgd=pl.when(dice.chance(0.6)).then(dice.between(0.1, 0.75).round(3)),
        ccf=pl.when(has_line & dice.chance(0.5)).then(dice.between(0.2, 0.95).round(2)),
        maturity=pl.when(dice.chance(0.9)).then(dice.around(3, 0.8).clip(0.05, 25).round(2)),
        defaulted=defaulted,
        provisions=pl.when(defaulted).then((drawn * dice.between(0.05, 0.7)).round(2)),
        seniority=pl.lit(dice.among({"senior": 98, "subordinated": 2})),
        sector="sector",
    )[dice.random.permutation(dice.size)]  # A borrower's loans are seldom next to each other.
    return loans.select(_code("L", pl.int_range(pl.len()), start).alias("exposure_id"), pl.all())


def _code(letter: str, number: pl.Expr, start: int) -> pl.Expr:
    return letter + (number + start + 1).cast(pl.String).str.zfill(9)
