"""Grades: their PDs and steps, and the risk class that a row is bucketed in."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import sqrt

import polars as pl
from polars import col

from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS, DEFAULT_SCALE, RatingScale
from sme_impact.schemas.outputs.results import DEFAULT_CLASS, UNGRADED
from sme_impact.transforms.credit.calculation import ALWAYS, NULL, Calculation, look_up

STEP = col("step")
RATED = STEP.is_not_null()
ISSUE_RATED = col("external_rating").is_not_null()  # And not just its issuer.
COUNTRY_STEP = col("country_step")
BY_COUNTRY = col("weighed_by_country")  # Its standardised weight rests on that step.

AGENCY_RATING = pl.Enum(list(AGENCY_STEPS))
_NO_STEP = pl.lit(None, pl.Int64)


def by_place(place: pl.Expr) -> Callable[[Sequence[float]], pl.Expr]:
    """Look a weight up by its place in a table, counted from 1."""
    return lambda table: look_up(table, place - 1, pl.Float64())


def _agency_step(calc: Calculation, column: str) -> pl.Expr:
    if not calc.gives(column):
        return _NO_STEP
    symbol = col(column).cast(AGENCY_RATING).to_physical()
    return look_up(list(AGENCY_STEPS.values()), symbol, pl.Int64())


def read_grades(calc: Calculation) -> None:
    """`grade_place` counts the grades of the row's own scale from 0, the best."""
    place, pd, step = pl.lit(None, pl.UInt32), NULL, _NO_STEP
    for rows, scale in _scales(calc) if calc.gives("rating") else ():
        grade = pl.when(rows).then("rating").cast(pl.Enum(list(scale.grades))).to_physical()
        own = pl.lit(calc.column(grade.cast(pl.UInt32)))
        grades = scale.grades.values()
        place = pl.coalesce(own, place)
        pd = pl.coalesce(look_up([grade.pd for grade in grades], own, pl.Float64()), pd)
        step = pl.coalesce(look_up([grade.step for grade in grades], own, pl.Int64()), step)
    if calc.gives("issuer_rating"):  # It speaks for senior claims alone. CRR 139(2).
        senior = col("seniority").ne_missing("subordinated")
        step = pl.coalesce(pl.when(senior).then(_agency_step(calc, "issuer_rating")), step)
    calc.add(
        grade_place=place,
        grade_pd=pd,
        step=pl.coalesce(_agency_step(calc, "external_rating"), step),
        country_step=_agency_step(calc, "sovereign_rating"),
    )


def risk_class(calc: Calculation) -> pl.Expr:
    """Default; else the grade; else the performing grade nearest in log PD."""
    ungraded = calc.any(col("rating").is_null() & col("pd").is_not_null())
    names, found = [UNGRADED], pl.lit(0, pl.UInt32)
    for rows, scale in _scales(calc):
        grades = list(scale.grades)
        place = pl.coalesce("grade_place", *([_nearest(scale)] if ungraded else []))
        place = pl.when("in_default").then(len(grades)).otherwise(place) + len(names)
        found = pl.when(rows).then(place.fill_null(0)).otherwise(found)
        names += [*grades, DEFAULT_CLASS]
    return look_up(names, pl.lit(calc.column(found)), pl.String())


def _nearest(scale: RatingScale) -> pl.Expr:
    places: dict[float, int] = {}
    for place, grade in enumerate(scale.grades.values()):
        if grade.pd is not None and not grade.defaulted:
            places.setdefault(grade.pd, place)
    if not places:
        return pl.lit(None, pl.UInt32)
    pds = sorted(places)
    edges = [sqrt(low * high) for low, high in pairwise(pds)]  # Halfway, in logs.
    passed = pl.lit(pl.Series(edges, dtype=pl.Float64)).search_sorted(col("pd").fill_null(0.0))
    nearest = look_up([places[pd] for pd in pds], passed, pl.UInt32())
    return pl.when(col("pd").is_not_null()).then(nearest)


def _scales(calc: Calculation) -> list[tuple[pl.Expr, RatingScale]]:
    """Each scale that the partition uses, with its rows."""
    names = calc.rows["rating_scale"]
    alone = len(names) > 0 and names.eq_missing(names[:1]).all()
    scales = []
    for name in names[:1] if alone else names.unique():
        scale = calc.context.scales.get(name or DEFAULT_SCALE)
        if scale is None:
            raise UsageError(f"The rating scale {name or DEFAULT_SCALE!r} was not loaded.")
        rows = ALWAYS if alone else col("rating_scale").eq_missing(pl.lit(name, pl.String))
        scales.append((rows, scale))
    return scales
