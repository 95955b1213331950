"""Guarantors and issuers: what a loan to each would weigh, by the same rules as any other."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.ratings import DEFAULT_SCALE
from sme_impact.schemas.inputs.register import ORIGIN, REGISTER
from sme_impact.schemas.outputs.results import APPROACHES, PUBLIC_AND_BANKS
from sme_impact.schemas.rules.credit import Bank, DevelopmentBank, Sovereign
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.calculation import NULL, Calculation, Context
from sme_impact.transforms.credit.links import TYPE, provider_of

Weigh = Callable[[pl.DataFrame, Context], pl.DataFrame]

GUARANTEED = TYPE.eq_missing(GUARANTEE)
BOND = TYPE.eq_missing("debt_security")
ZERO = col("zero_weight").fill_null(False)
PROVIDER = col("provider_used")
STEP = col("provider_step")

_AS_BORROWER = {
    "provider_used": "counterparty_type",
    "provider_rating": "external_rating",
    "zero_weight": "zero_weight_used",
}
_FIGURES = {
    "provider_step": "step",
    "provider_class": "exposure_class_sa",
    "provider_basel1": "rw_basel1",
    "provider_sa": "rw_sa",
}
_IRB_FIGURES = {"pd": "pd_used", "lgd": "lgd_irb_f", "rw": "rw_irb_f"}


def add_providers(calc: Calculation, weigh: Weigh) -> None:
    """Each provider's step, class, and weights under Basel I and SA. CRR 235.

    A guarantor with a PD is also weighed on its own curve and LGD, at its loan's maturity: see
    `under_irb`. CRR3 236.
    """
    provider = provider_of(col("provider_type"), ZERO)
    calc.add_to_links(provider_used=pl.when(GUARANTEED | BOND).then(provider))
    loans = {"sa": _as_borrowers(calc, PROVIDER.is_not_null(), NULL, NULL)}
    if irb := calc.rules.irb:
        rated = GUARANTEED & PROVIDER.is_not_null() & col("provider_pd").is_not_null()
        own = col("maturity").fill_null(calc.rules.assumptions.maturity)
        for approach in APPROACHES[1:]:
            fixed = col("irb_a_barred") | (approach == "irb_f")
            maturity = pl.coalesce(pl.when(fixed).then(pl.lit(irb.maturity, pl.Float64)), own)
            loans[approach] = _as_borrowers(calc, rated, col("provider_pd"), calc.of_loan(maturity))
    # Few providers differ, so each is weighed once.
    distinct = pl.concat(each.drop("link").unique() for each in loans.values()).unique()
    weighed, numbered = _weighed(calc, weigh, distinct), distinct.with_row_index("provider")
    for approach, each in loans.items():
        found = each.join(numbered, distinct.columns, nulls_equal=True)
        places = (
            found["provider"].clear(calc.links.height).scatter(found["link"], found["provider"])
        )
        names = {f"provider_{name}_{approach}": figure for name, figure in _IRB_FIGURES.items()}
        figures = _FIGURES if approach == "sa" else names
        calc.add_to_links(**{name: weighed[at].gather(places) for name, at in figures.items()})


def under_irb(figure: str, approach: str) -> pl.Expr:
    """A guarantor's `pd`, `lgd` or `rw`. Null unless it has a PD."""
    return col(f"provider_{figure}_{approach}")


def may_guarantee(calc: Calculation, *, in_irb: bool) -> pl.Expr:
    """States and banks always; a firm if it is rated well enough; never an individual. CRR 201."""
    rule, pd = calc.rules.guarantees, col("provider_pd")
    if rule is None:
        return pl.lit(False)
    rated = pl.coalesce(rule.firm_step >= STEP, (pd <= rule.firm_pd) & in_irb, False)
    sound = (pd < 1).fill_null(True)
    return (PROVIDER.is_in(PUBLIC_AND_BANKS) | (PROVIDER.eq("firm") & (rated | ZERO))) & sound


def _as_borrowers(calc: Calculation, rows: pl.Expr, pd: pl.Expr, maturity: pl.Expr) -> pl.DataFrame:
    """For some links, their `link` and the register's columns of a loan to their provider."""
    described = {ours: col(name) for name, ours in _AS_BORROWER.items()}
    loans = calc.links.select(**described, pd=pd, maturity=maturity).with_row_index("link")
    return loans.filter(calc.links.select(rows).to_series())


def _weighed(calc: Calculation, weigh: Weigh, described: pl.DataFrame) -> pl.DataFrame:
    loans = complete(described.cast({"counterparty_type": pl.String}), REGISTER | ORIGIN)
    loans = loans.with_columns(
        drawn=1.0,
        rating_scale=pl.lit(next(iter(calc.context.scales), DEFAULT_SCALE)),
        group_used="group_id",
    )
    return weigh(
        loans, replace(calc.context, rules=_for_providers(calc.rules), banks=None, labelled=False)
    )


def _for_providers(rules: RuleSet) -> RuleSet:
    """No provider is retail, and each counts at the maturity that it is given."""
    changes: dict[str, object] = {
        "retail": rules.retail.model_copy(update={"limit": 0, "granularity": False}),
        "irb": rules.irb and rules.irb.model_copy(update={"maturity": None}),
    }
    if rules.sovereign is None and (weights := rules.figure("guarantees.sovereign")):
        changes["sovereign"] = Sovereign(rated=weights[:-1], unrated=weights[-1])
    if weights := rules.figure("guarantees.institution"):
        bank = Bank(rated=weights[:-1], unrated=weights[-1])
        mdb = DevelopmentBank(rated=weights[:-1], unrated=weights[-1], qualifying=0)
        for name, section in {"bank": bank, "public_sector": bank, "development_bank": mdb}.items():
            changes[name] = rules.figure(name) or section
    return rules.model_copy(update=changes)
