"""Guarantors and issuers: what a loan to each would weigh, by the same rules as any other."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.inputs.ratings import DEFAULT_SCALE
from sme_impact.schemas.inputs.register import ORIGIN, PUBLIC_AND_BANKS, REGISTER
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.schemas.rules.credit import (
    Bank,
    DevelopmentBank,
    PublicSector,
    RegionalGovernment,
    Sovereign,
)
from sme_impact.schemas.rules.irb import Irb
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.calculation import NULL, Calculation, Context
from sme_impact.transforms.credit.irb.formulas import weight_and_loss
from sme_impact.transforms.credit.links import COUNTS, GUARANTEED, TYPE, provider_of
from sme_impact.transforms.slices import spread

Weigh = Callable[[pl.DataFrame, Context], pl.DataFrame]

BOND = TYPE.eq_missing("debt_security")
ZERO = col("zero_weight").fill_null(False)
PROVIDER = col("provider_used")
STEP = col("provider_step")
_COUNTRY = col("provider_sovereign_rating")

_AS_BORROWER = {
    "provider_used": "counterparty_type",
    "provider_rating": "external_rating",
    "provider_country": "sovereign_rating",
    "provider_scra_grade": "scra_grade",
    "zero_weight": "zero_weight",
}
_FIGURES = {
    "provider_step": "step",
    "provider_class": "exposure_class_sa",
    "provider_basel1": "rw_basel1",
    "provider_sa": "rw_sa",
    "by_country": "weighed_by_country",
    "by_grade": "weighed_by_grade",
}
_IRB_FIGURES = [f"guarantor_{name}" for name in ("pd", "lgd", "rw_irb_f", "rw_irb_a")]


def add_providers(calc: Calculation, weigh: Weigh) -> None:
    """Each provider's step, class, and weights under Basel I and SA. CRR 235."""
    provider = provider_of(col("provider_type"), ZERO)
    calc.add_to_links(
        provider_used=pl.when(GUARANTEED | BOND).then(provider),
        provider_country=pl.coalesce(_COUNTRY, calc.of_loan(col("sovereign_rating"))),
    )
    terms = {ours: col(name) for name, ours in _AS_BORROWER.items()}
    described = calc.links.select(**terms, pd=pl.when(GUARANTEED).then("provider_pd"))
    described = described.with_row_index("link").drop_nulls("counterparty_type")
    # Few providers differ, so each is weighed once without its PD, and once with it.
    distinct = described.drop("link").unique()
    found = described.join(distinct.with_row_index("provider"), distinct.columns, nulls_equal=True)
    weighed = _weighed(calc, weigh, pl.concat([distinct.with_columns(pd=NULL), distinct]))
    figures = weighed.select(**_FIGURES)[found["provider"]]
    calc.add_to_links(**spread(figures, found["link"], calc.links.height).to_dict())
    _flag_guarantors(calc)
    if not distinct["pd"].count():
        calc.add_to_links(**dict.fromkeys(_IRB_FIGURES, NULL))
    elif irb := calc.rules.irb:
        _add_irb_figures(calc, irb, weighed.tail(distinct.height), found.drop_nulls("pd"))


def _flag_guarantors(calc: Calculation) -> None:
    """An unrated guarantor weighs by its country's rating, or by its grade. CRR 116(1) and 121."""
    unknown = col("provider_country").is_null()
    lacking = {
        "assumed_guarantor_country": col("by_country") & _COUNTRY.is_null() & ~unknown,
        "no_guarantor_rating": col("by_country") & unknown,
        "assumed_guarantor_grade": col("by_grade") & col("provider_scra_grade").is_null(),
    }
    for code, links in lacking.items():
        calc.flag(code, calc.any_link(GUARANTEED & COUNTS & PROVIDER.ne("firm") & links))


def _add_irb_figures(
    calc: Calculation, irb: Irb, weighed: pl.DataFrame, found: pl.DataFrame
) -> None:
    """A guarantor with a PD is weighed on its own curve and LGD, at its loan's maturity. CRR3 236.

    `found` pairs each such `link` with its `provider`, a row of `weighed`.
    """
    figures = {"guarantor_pd": col("pd_used"), "guarantor_lgd": col("lgd_irb_f")}
    own = col("maturity").fill_null(calc.rules.assumptions.maturity)
    loans = calc.links["row"].gather(found["link"])
    for approach in APPROACHES[1:]:
        fixed = col("irb_a_barred") | (approach == "irb_f")
        maturity = pl.coalesce(pl.when(fixed).then(pl.lit(irb.maturity, pl.Float64)), own)
        years = calc.column(maturity).gather(loans).clip(irb.maturity_min, irb.maturity_max)
        _, weight, _ = weight_and_loss("irb_f", col("lgd_irb_f"), pl.lit(years))
        figures[f"guarantor_rw_{approach}"] = weight
    read = {name for figure in figures.values() for name in figure.meta.root_names()}
    guarantors = weighed.select(read)[found["provider"]].select(**figures)
    calc.add_to_links(**spread(guarantors, found["link"], calc.links.height).to_dict())


def may_guarantee(calc: Calculation, *, in_irb: bool) -> pl.Expr:
    """States and banks always; a firm if it is rated well enough; never an individual. CRR 201."""
    rule, pd = calc.rules.guarantees, col("provider_pd")
    if rule is None:
        return pl.lit(False)
    rated = pl.coalesce(rule.firm_step >= STEP, (pd <= rule.firm_pd) & in_irb, False)
    sound = (pd < 1).fill_null(True)
    return (PROVIDER.is_in(PUBLIC_AND_BANKS) | (PROVIDER.eq("firm") & (rated | ZERO))) & sound


def _weighed(calc: Calculation, weigh: Weigh, described: pl.DataFrame) -> pl.DataFrame:
    loans = complete(described.cast({pl.Enum: pl.String}), REGISTER | ORIGIN)
    loans = loans.with_columns(
        drawn=1.0,
        rating_scale=pl.lit(next(iter(calc.context.scales), DEFAULT_SCALE)),
        group_used="group_id",
    )
    rules = _for_providers(calc.rules)
    if not described["pd"].count():  # IRB is half of the work.
        rules = rules.model_copy(update={"irb": None})
    return weigh(loans, replace(calc.context, rules=rules, banks=None, labelled=False))


def _for_providers(rules: RuleSet) -> RuleSet:
    """No provider is retail, and one may be of a class that the rules weigh no borrower of."""
    changes: dict[str, object] = {}
    if rules.sovereign is None and (weights := rules.figure("guarantees.sovereign")):
        changes["sovereign"] = Sovereign(rated=weights[:-1], unrated=weights[-1])
    if weights := rules.figure("guarantees.institution"):
        bank = Bank(rated=weights[:-1], unrated=weights[-1])
        mdb = DevelopmentBank(rated=weights[:-1], unrated=weights[-1], qualifying=0)
        tables = bank.model_dump(include={"rated", "unrated"})
        unset = dict.fromkeys(("short_term", "short", "equivalent", "elsewhere"))
        sections = {
            "bank": bank,
            "public_sector": PublicSector(**tables, **unset),
            "regional_government": RegionalGovernment(**tables, domestic=None),
            "development_bank": mdb,
        }
        for name, section in sections.items():
            changes[name] = rules.figure(name) or section
    return rules.without_retail().model_copy(update=changes)
