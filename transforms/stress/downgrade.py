"""A downgrade: grades, agency ratings and own PDs, each moved along its own scale."""

from collections.abc import Mapping

import polars as pl
from polars import col

from sme_impact.schemas.inputs.ratings import DEFAULT_SCALE, RatingScale

# Best to worst, without the symbols of default. S&P and Fitch share theirs.
_AGENCY_LADDERS = (
    "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C",
    "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca C",
)
_MOVES = pl.Schema(
    {
        **dict.fromkeys(("rating_scale", "risk_class", "grade"), pl.String),
        **dict.fromkeys(("times", "worst_pd"), pl.Float64),
        "stopped": pl.Boolean,
    }
)


def downgrade(
    results: pl.DataFrame, hit: pl.Expr, notches: int, scales: Mapping[str, RatingScale]
) -> pl.DataFrame:
    """Move the rows that are `hit`, but never into default. Marks where that falls short.

    An own PD rises as its grade's does, or that of the nearest grade, up to the worst grade's PD.
    """
    graded = results.select(col("rating_scale").fill_null(DEFAULT_SCALE), "risk_class")
    moves = graded.join(_moves(scales, notches), graded.columns, "left", maintain_order="left")
    grade, times, worst, stopped = (pl.lit(moves[name]) for name in list(_MOVES)[2:])
    ladders = [ladder.split() for ladder in _AGENCY_LADDERS]
    lower = {old: new for ladder in ladders for old, new in _down(ladder, notches).items()}
    low = [symbol for ladder in ladders for symbol in ladder[-notches:]]
    rating, pd = col("rating"), col("pd")
    agencies = col("external_rating", "issuer_rating")
    agency = pl.coalesce(agencies)
    raised = pl.min_horizontal(pd * times, pl.max_horizontal(pd, worst))
    scaled = (pd > 0) & times.is_not_null()
    return results.with_columns(
        pl.when(hit).then(agencies.replace(lower)).otherwise(agencies),
        rating=pl.when(hit & rating.is_not_null()).then(grade).otherwise(rating),
        pd=pl.when(hit & scaled).then(raised).otherwise(pd),
        downgrade_stopped=hit & (stopped | agency.is_in(low) | (scaled & (raised < pd * times))),
        downgrade_scaled_pd=hit & scaled & (raised > pd),
        downgrade_missed_pd=hit & pd.is_not_null() & ~scaled,
        downgrade_missed_sa=hit & rating.is_null() & agency.is_null(),
    )


def _down(ladder: list[str], notches: int) -> dict[str, str]:
    return {old: ladder[min(at + notches, len(ladder) - 1)] for at, old in enumerate(ladder)}


def _moves(scales: Mapping[str, RatingScale], notches: int) -> pl.DataFrame:
    rows = []
    for name, scale in scales.items():
        pds = {symbol: grade.pd for symbol, grade in scale.grades.items() if not grade.defaulted}
        ladder, worst = list(pds), max(filter(None, pds.values()), default=None)
        for old, new in _down(ladder, notches).items():
            before, after = pds[old], pds[new]
            times = after / before if before and after else None
            rows.append((name, old, new, times, worst, old in ladder[-notches:]))
    return pl.DataFrame(rows, _MOVES, orient="row")
