"""Equity, and its transition. CRR 133 and 155; CRR3 133, 495 and 495a."""

import polars as pl
from polars import col

from sme_impact.schemas.rules.assets import Equity as EquityRules
from sme_impact.schemas.rules.figures import lasts
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, Calculation, Case
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.facts import EQUITY
from sme_impact.transforms.credit.grades import by_place

_KIND = col("equity_kind").fill_null("unlisted")
_STRATEGIC, _SPECULATIVE = _KIND.eq("strategic"), _KIND.eq("speculative")
# Where the rules have a weight for one of these, it holds in every year and approach.
_FIXED = ("programme", "central_bank", "significant")
_SIMPLE_PLACE = _KIND.replace_strict({"private_diversified": 1, "listed": 2}, default=3)

_OF_KIND = col("class_weight")  # In SA, before any prior weight.
_USUAL_PRIOR = col("usual_prior")  # What SA gave such a holding before the transition.


class Equity(AssetClass):
    name = needs = "equity"
    rows = EQUITY
    reads = ("equity_kind", "prior_weight")
    basel1 = "basel1.other"

    def standardised(self, rules: RuleSet) -> list[Case]:
        kinds = (*_FIXED, "speculative", "private_diversified")
        return [*((_KIND.eq(kind), f"equity.{kind}") for kind in kinds), (ALWAYS, "equity.general")]

    def finish_standardised(self, calc: Calculation) -> None:
        """In the transition, a holding weighs no less than before. A strategic one stays so."""
        rule: EquityRules = calc.rules.figure("equity")
        calc.flag("assumed_equity_kind", EQUITY & col("equity_kind").is_null())
        if rule.prior_weights is None:
            calc.add(usual_prior=_OF_KIND)
            return
        usual, private = rule.prior_weights
        is_private = _SPECULATIVE | _KIND.eq("private_diversified")
        calc.add(usual_prior=pl.when(is_private).then(private).otherwise(usual))
        calc.add(
            prior_used=pl.when(_keeps_prior(calc)).then(pl.coalesce("prior_weight", _USUAL_PRIOR))
        )
        prior = col("prior_used")
        calc.adjust(
            "unsecured_weight",
            (_STRATEGIC, "equity.prior_until", lambda _: prior),
            (_SPECULATIVE, "equity.prior_until", lambda _: pl.max_horizontal(_OF_KIND, prior)),
            (
                ALWAYS,
                "equity.prior_cap",
                lambda cap: pl.max_horizontal(_OF_KIND, prior.clip(None, cap)),
            ),
            among=prior.is_not_null(),
        )
        assumed = prior.is_not_null() & col("prior_weight").is_null()
        calc.cite("prior_used", prior.is_not_null(), "equity.prior_until")
        calc.cite("prior_used", assumed, "equity.prior_weights")
        calc.flag("assumed_prior_weight", assumed)

    def add_irb_table(self, calc: Calculation) -> None:
        """The simple method, or the bank's own weight. In the transition, only if it is higher."""
        rule: EquityRules = calc.rules.figure("equity")
        if rule.simple_weights is None:
            return
        own = col("prior_weight") if rule.takes_prior else pl.lit(None, pl.Float64)
        weight = pl.coalesce(own, by_place(_SIMPLE_PLACE)(rule.simple_weights))
        # A prior weight that is SA's shows a holding that the bank kept out of IRB.
        rows = with_loss = _may_vary(calc) & own.ne_missing(_USUAL_PRIOR)
        if rule.prior_until is not None:
            with_loss = rows & (weight > _OF_KIND) & _in_transition(calc)
            rows = with_loss | (rows & _STRATEGIC)
        calc.adjust(
            "table_weight",
            (own.is_not_null(), "equity.takes_prior", lambda _: own),
            (ALWAYS, "equity.simple_weights", lambda _: weight),
            among=rows,
        )
        calc.adjust("table_loss", (with_loss, "equity.simple_losses", by_place(_SIMPLE_PLACE)))


def _may_vary(calc: Calculation) -> pl.Expr:
    return EQUITY & ~calc.applied(*(f"equity.{kind}" for kind in _FIXED))


def _in_transition(calc: Calculation) -> pl.Expr:
    until = calc.rules.figure("equity.prior_until")
    return ALWAYS if lasts(until, calc.context.transitions_at) else NEVER


def _keeps_prior(calc: Calculation) -> pl.Expr:
    return _may_vary(calc) & (_STRATEGIC | _in_transition(calc))
