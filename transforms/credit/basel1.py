"""Basel I: the baseline of every rule set. The 1988 Accord, annexes 2 and 3."""

import polars as pl
from polars import col

from sme_impact.transforms.credit.calculation import Calculation, blend
from sme_impact.transforms.credit.classes.assign import by_class, where_class
from sme_impact.transforms.credit.conversion import choose_factor, converted
from sme_impact.transforms.credit.countries import IN_OECD
from sme_impact.transforms.credit.facts import BUILT_HOME, HOME_VALUE, IN_SCOPE
from sme_impact.transforms.credit.links import MORTGAGED, NET, secure


def add_basel1(calc: Calculation) -> None:
    rules, secured = calc.rules, col("secured_share_basel1")
    choose_factor(calc, "ccf_basel1", "ccf_basel1")
    calc.add(ead_basel1=converted("ccf_basel1"))
    homes = MORTGAGED["residential"] & calc.of_loan(BUILT_HOME)
    share = secure(calc, "share_basel1", NET, col("ead_basel1"), homes)
    calc.add(secured_share_basel1=pl.when(HOME_VALUE.is_null()).then(1.0).otherwise(share))
    needs_oecd = where_class(calc, lambda each: each.needs_oecd(rules))
    oecd = pl.coalesce("oecd", IN_OECD) if calc.gives("country") else col("oecd")
    calc.choose(
        "rw_basel1",
        (BUILT_HOME, "basel1.residential", lambda low: blend(secured, low, rules.basel1.other)),
        (needs_oecd & ~oecd.fill_null(rules.assumptions.oecd), "basel1.other"),
        *by_class(calc, lambda each: each.basel1_weights()),
        among=IN_SCOPE,
    )
    calc.add(rwa_basel1=col("rw_basel1") * col("ead_basel1"))
    if rules.sa is None:
        calc.flag("assumed_secured", BUILT_HOME & HOME_VALUE.is_null())
    assumed = IN_SCOPE & needs_oecd & oecd.is_null()
    calc.flag("assumed_oecd", assumed)
    calc.cite("rw_basel1", assumed, "assumptions.oecd")
