"""Purchased receivables in IRB, where the debtors have no PD. Dilution is in formulas.py."""

import polars as pl
from polars import col

from sme_impact.transforms.credit.calculation import NEVER, NULL, Calculation, Case, ratio
from sme_impact.transforms.credit.facts import IN_SCOPE, RECEIVABLE, SUBORDINATED
from sme_impact.transforms.credit.retail import IRB_RETAIL

# Its debtors have no PD, so the pool's loss rate stands in.
BY_POOL = RECEIVABLE & col("pool_el").is_not_null() & pl.coalesce("pd", "grade_pd").is_null()
POOL_PD = ratio(col("pool_el"), col("pool_lgd")).fill_nan(0.0).clip(None, 1)


def by_pool(calc: Calculation) -> pl.Expr:
    return IN_SCOPE & BY_POOL if calc.gives("pool_el") else NEVER


def pool_lgds(calc: Calculation) -> list[Case]:
    """Those of corporate debtors. CRR 161(1)(e) and (f)."""
    if (rows := by_pool(calc)) is NEVER:
        return []
    return [(rows & SUBORDINATED, "receivables.lgd_subordinated"), (rows, "receivables.lgd")]


def add_pool_pd(calc: Calculation) -> None:
    """The loss rate over the LGD, which in retail is the bank's own. CRR 160(2) and 163(3)."""
    if (rows := by_pool(calc)) is NEVER:
        calc.add(pool_lgd=NULL)
        return
    own = pl.coalesce("effective_lgd", "lgd", calc.rules.assumptions.retail_lgd)
    calc.choose("pool_lgd", *pool_lgds(calc), among=~IRB_RETAIL, otherwise=pl.when(rows).then(own))
    calc.add(pd_given=pl.coalesce("pd_given", POOL_PD))
