"""Cohorts: the borrowers that perform at one date, and what became of them within a year."""

from calendar import monthrange
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import product

import polars as pl
from polars import col
from scipy.special import betaincinv

from sme_impact.schemas.analyses.history import EXIT
from sme_impact.schemas.analyses.outcome import BY
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS, RatingScale
from sme_impact.schemas.outputs.results import DEFAULT_CLASS, PD_BANDS, PD_EDGES, UNGRADED
from sme_impact.transforms.credit.calculation import look_up

WHO = ("bank_id", "borrower_id", "exposure_id", "in_default")
GRADED = (*WHO, "exposure", "rating", "rating_scale", "external_rating", "pd", "pd_used")
NO_GRADES = (DEFAULT_CLASS, EXIT)  # Where else a borrower may end.

# A borrower at one bank. A loan that names none is its own.
KEY = col("bank_id").hash(1) ^ (
    pl.when(col("borrower_id").is_null())
    .then(col("exposure_id").hash(2))
    .otherwise(col("borrower_id").hash(3))
)
PD = pl.coalesce("pd_used", "pd")


def years_from(day: date, years: int) -> date:
    """A month's last day stays so, in February too."""
    last = monthrange(day.year + years, day.month)[1]
    is_last = day.day == monthrange(day.year, day.month)[1]
    return date(day.year + years, day.month, last if is_last else min(day.day, last))


def cohort_starts(days: Sequence[date]) -> list[date]:
    return [day for day in days if years_from(day, 1) in days]


def without_overlap(starts: Sequence[date]) -> list[date]:
    """The latest, and each earlier one that ends before the next that is kept starts."""
    kept: list[date] = []
    for start in sorted(starts, reverse=True):
        if not kept or years_from(start, 1) <= kept[0]:
            kept.insert(0, start)
    return kept


def with_grades(rows: pl.DataFrame) -> pl.DataFrame:
    """Each loan's `band` of PD, and its `grade`: the band stands in where it has none."""
    place = pl.sum_horizontal(edge <= PD for edge in PD_EDGES)
    band = pl.when(PD.is_not_null()).then(look_up(PD_BANDS, place, pl.String()))
    return rows.with_columns(
        grade=pl.coalesce("rating", band, "external_rating", pl.lit(UNGRADED)),
        band=band.fill_null(UNGRADED),
    )


def borrowers_of(results: pl.DataFrame) -> pl.DataFrame:
    """A row a borrower, with the figures of its largest loan; of equal ones, the riskiest."""
    loans = results.with_columns(key=KEY, pd=PD)
    defaulted = loans.filter("in_default")["key"].implode()
    # Sorting every loan would take most of the time, so only the ties are sorted.
    largest = loans.filter(col("exposure") == col("exposure").max().over("key"))
    tied = largest["key"].is_duplicated()
    ties = largest.filter(tied).sort("pd", "exposure_id", descending=True, nulls_last=True)
    largest = pl.concat([largest.filter(~tied), ties.unique("key", keep="first")])
    return with_grades(largest).select(
        *("key", "bank_id", "grade", "band", "pd", *{BY} & set(results.columns)),
        scale=pl.when(col("rating").is_not_null()).then("rating_scale"),
        in_default=col("key").is_in(defaulted),
    )


def defaulted_keys(results: pl.DataFrame) -> pl.DataFrame:
    return results.filter("in_default").select(key=KEY)


def cohort(start: pl.DataFrame, defaults: Iterable[pl.Series]) -> pl.DataFrame:
    """Those of `start` that perform, and whether each is among the year's `defaults`."""
    failed = col("key").is_in(pl.concat(defaults).implode())
    return start.filter(~col("in_default")).with_columns(defaulted=failed)


def moves(members: pl.DataFrame, end: pl.DataFrame, grade: str) -> pl.DataFrame:
    """How many of a cohort made each move. A default counts even if it was cured."""
    found = members.join(end.select("key", later=grade), "key", "left")
    state = pl.when("defaulted").then(pl.lit(DEFAULT_CLASS)).otherwise(col("later").fill_null(EXIT))
    return found.group_by(from_grade=grade, to_grade=state).agg(borrowers=pl.len().cast(pl.Int64))


def migration_matrix(
    counts: pl.DataFrame, grades: Sequence[str], independent: float = 1
) -> pl.DataFrame:
    """Every move between the states that occur, in the order of `grades`.

    Cohorts that overlap see one move several times, so the intervals rest on only the share of
    the counts that is `independent`.
    """
    left, reached = set(counts["from_grade"]), set(counts["to_grade"])
    starts = [each for each in grades if each in left]
    ends = [each for each in grades if each in left or each in reached]
    pairs = list(product(starts, dict.fromkeys([*ends, *NO_GRADES])))
    cells = pl.DataFrame(pairs, ["from_grade", "to_grade"], orient="row")
    summed = counts.group_by(cells.columns).sum()
    matrix = cells.join(summed, cells.columns, "left", maintain_order="left").fill_null(0)
    started = matrix.select(col("borrowers").sum().over("from_grade")).to_series()
    moved = matrix["borrowers"]
    bounds = interval(moved * independent, started * independent)
    return matrix.with_columns(share=moved / started, **bounds)


def interval(hits: pl.Series, trials: pl.Series) -> dict[str, pl.Series]:
    """The 95% Jeffreys interval of a rate."""
    a, b = hits.to_numpy() + 0.5, (trials - hits).to_numpy() + 0.5
    return {"low": pl.Series(betaincinv(a, b, 0.025)), "high": pl.Series(betaincinv(a, b, 0.975))}


def grades_in_order(scale: RatingScale | None) -> list[str]:
    own = scale.grades if scale else ()
    return list(dict.fromkeys([*own, *PD_BANDS, *AGENCY_STEPS, UNGRADED]))
