"""Before any weight: each row's exposure classes, and the segment and bucket it is reported in."""

import polars as pl
from polars import col

from sme_impact.schemas.outputs import results
from sme_impact.transforms.credit import facts, retail
from sme_impact.transforms.credit.calculation import Calculation, Named, first_fit, look_up
from sme_impact.transforms.credit.classes.assign import by_class, where_class
from sme_impact.transforms.credit.classes.debtors.private import MORTGAGE_CLASSES
from sme_impact.transforms.credit.grades import risk_class
from sme_impact.transforms.credit.mortgages import (
    EARNS,
    IGNORES_PROPERTY,
    ON_RENT,
    recognise_property,
)

UNSECURED_CLASS = col("unsecured_class")  # In SA, were there no property.


def classify(calc: Calculation) -> None:
    """CRR 112 and 147, for rows that have their class and their party's totals."""
    rules = calc.rules
    retail.find_retail(calc)
    retail.spread_defaults(calc)
    calc.add(ignores_property=where_class(calc, lambda each: each.ignores_property(rules)))
    recognise_property(calc)
    apart = _apart(calc)
    of_borrower = by_class(calc, lambda each: each.sa_classes(rules))
    classes = {
        "borrower_class": of_borrower,
        "unsecured_class": [*apart, *of_borrower],
        "exposure_class_sa": [*apart, *_mortgages(calc), *of_borrower],
        "exposure_class_irb": by_class(calc, lambda each: each.irb_classes(rules)),
    }
    segments = [(~facts.IN_SCOPE, "out_of_scope"), *by_class(calc, lambda each: each.segments())]
    calc.add(
        **{
            name: pl.when(facts.IN_SCOPE).then(first_fit(cases, results.EXPOSURE_CLASSES))
            for name, cases in classes.items()
        },
        segment=first_fit(segments, results.SEGMENTS),
        counts_as_sme=retail.SME | (facts.FIRM & retail.RETAIL),
    )
    if calc.context.labelled:
        calc.add(risk_class=risk_class(calc), turnover_band=_band())
        retail.note_retail(calc)


def _apart(calc: Calculation) -> Named:
    """The classes of SA that take a loan whatever its borrower, if the rules have them."""
    ranked = where_class(calc, lambda each: each.subordinated_apart)
    weighed = ~facts.weighs_zero_by_law(calc)
    cases = [
        (facts.DEFAULTED_SA, "default"),
        (facts.DEVELOPMENT & weighed & ~IGNORES_PROPERTY, "development"),
        (facts.SUBORDINATED & ranked & weighed, "subordinated"),
    ]
    return [(rows, name) for rows, name in cases if calc.rules.figure(f"sa.{name}") is not None]


def _mortgages(calc: Calculation) -> Named:
    """One with no value stays in its borrower's class, unless the rules weigh it even so."""
    if not calc.any(facts.MORTGAGE):
        return []
    secured = (facts.VALUE > 0) | pl.any_horizontal(EARNS.values())
    if calc.rules.figure("sa.income_producing") is not None:
        secured |= ON_RENT & ~facts.weighs_zero_by_law(calc)
    return [(rows & secured & ~IGNORES_PROPERTY, name) for rows, name in MORTGAGE_CLASSES]


def _band() -> pl.Expr:
    first, *others = (retail.TURNOVER.ge(edge).cast(pl.UInt8) for edge in results.TURNOVER_EDGES)
    place = sum(others, start=first).fill_null(len(results.TURNOVER_BANDS) - 1)
    return look_up(results.TURNOVER_BANDS, place, pl.Enum(results.TURNOVER_BANDS))
