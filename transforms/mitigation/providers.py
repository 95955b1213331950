"""Guarantors and issuers: what a loan to each would weigh, by the same rules as any other."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl
from polars import col

from sme_impact.schemas.inputs.protections import GUARANTEE
from sme_impact.schemas.inputs.ratings import DEFAULT_SCALE
from sme_impact.schemas.inputs.register import ORIGIN, REGISTER
from sme_impact.schemas.outputs.results import INPUT_FLAGS, PUBLIC_AND_BANKS
from sme_impact.schemas.rules.credit import Bank, DevelopmentBank, Sovereign
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.calculation import Calculation, Context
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


def add_providers(calc: Calculation, weigh: Weigh) -> None:
    """Each provider's step, class, and weights under Basel I and SA. CRR 235."""
    provider = provider_of(col("provider_type"), ZERO)
    calc.add_to_links(provider_used=pl.when(GUARANTEED | BOND).then(provider))
    figures = {
        "provider_step": "step",
        "provider_class": "exposure_class_sa",
        "provider_basel1": "rw_basel1",
        "provider_sa": "rw_sa",
    }
    found = _as_borrowers(calc, weigh, PROVIDER.is_not_null(), {}, figures)
    calc.add_to_links(**found.to_dict())


def provider_under_irb(calc: Calculation, weigh: Weigh, maturity: pl.Expr) -> pl.DataFrame:
    """Each guarantor with a PD, on its own curve and LGD, at its loan's `maturity`. CRR3 236."""
    terms = {"pd": col("provider_pd"), "maturity": calc.of_loan(maturity)}
    rows = GUARANTEED & PROVIDER.is_not_null() & col("provider_pd").is_not_null()
    figures = {"pd": "pd_used", "lgd": "lgd_irb_f", "rw": "rw_irb_f"}
    if not calc.links.select(rows.any()).item():
        return pl.DataFrame(schema=dict.fromkeys(figures, pl.Float64)).clear(calc.links.height)
    return _as_borrowers(calc, weigh, rows, terms, figures)


def may_guarantee(calc: Calculation, *, in_irb: bool) -> pl.Expr:
    """States and banks always; a firm if it is rated well enough; never an individual. CRR 201."""
    rule, pd = calc.rules.guarantees, col("provider_pd")
    if rule is None:
        return pl.lit(False)
    rated = pl.coalesce(rule.firm_step >= STEP, (pd <= rule.firm_pd) & in_irb, False)
    sound = (pd < 1).fill_null(True)
    return (PROVIDER.is_in(PUBLIC_AND_BANKS) | (PROVIDER.eq("firm") & (rated | ZERO))) & sound


def _as_borrowers(
    calc: Calculation,
    weigh: Weigh,
    rows: pl.Expr,
    terms: dict[str, pl.Expr],
    figures: dict[str, str],
) -> pl.DataFrame:
    """A row a link. Few providers differ, so each is weighed once."""
    described = calc.links.select(
        **{ours: col(name) for name, ours in _AS_BORROWER.items()}, **terms
    )
    keys = described.columns
    chosen = described.with_row_index("link").filter(calc.links.select(rows).to_series())
    distinct = chosen.select(keys).unique()
    loans = complete(
        distinct.cast({"counterparty_type": pl.String}), REGISTER | ORIGIN
    ).with_columns(
        drawn=1.0,
        rating_scale=pl.lit(next(iter(calc.context.scales), DEFAULT_SCALE)),
        group_used="group_id",
        **dict.fromkeys(INPUT_FLAGS, False),
    )
    context = replace(calc.context, rules=_for_providers(calc.rules), banks=None)
    weighed = weigh(loans, context).select(
        **{f"_{name}": col(figure) for name, figure in figures.items()}
    )
    found = chosen.join(distinct.with_row_index("provider"), keys, nulls_equal=True)
    places = found["provider"].clear(calc.links.height).scatter(found["link"], found["provider"])
    return weighed.select(pl.all().gather(places)).rename(lambda name: name[1:])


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
