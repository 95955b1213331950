"""Basel I: the baseline of every rule set. The 1988 Accord, annexes 2 and 3."""

import polars as pl
from polars import col

from sme_impact.transforms.credit.calculation import ALWAYS, Calculation, blend
from sme_impact.transforms.credit.conversion import choose_factor, converted
from sme_impact.transforms.credit.facts import (
    BANK,
    DEVELOPMENT,
    DEVELOPMENT_BANK,
    HOME_VALUE,
    IN_SCOPE,
    ON_HOME,
    PUBLIC_SECTOR,
    SOVEREIGN,
    ZERO_WEIGHT,
)
from sme_impact.transforms.credit.links import MORTGAGED, NET, secure


def add_basel1(calc: Calculation) -> None:
    oecd = col("oecd").fill_null(calc.rules.assumptions.oecd)
    short = (col("maturity") <= calc.rules.basel1.short_term).fill_null(False)
    basel1 = calc.rules.basel1
    choose_factor(calc, "ccf_basel1", "ccf_basel1")
    calc.add(ead_basel1=converted("ccf_basel1"))
    home = ON_HOME & ~DEVELOPMENT
    among = MORTGAGED["residential"] & calc.of_loan(home)
    share = secure(calc, "share_basel1", NET, col("ead_basel1"), among)
    calc.add(secured_share_basel1=pl.when(HOME_VALUE.is_null()).then(1.0).otherwise(share))
    secured = col("secured_share_basel1")
    calc.choose(
        "rw_basel1",
        (home, "basel1.residential", lambda weight: blend(secured, weight, basel1.other)),
        (SOVEREIGN & (oecd | ZERO_WEIGHT), "basel1.sovereign"),
        (BANK & (oecd | short), "basel1.bank"),
        (PUBLIC_SECTOR & oecd, "basel1.public_sector"),
        (DEVELOPMENT_BANK, "basel1.development_bank"),
        (ALWAYS, "basel1.other"),
        among=IN_SCOPE,
    )
    calc.flag("assumed_secured", home & HOME_VALUE.is_null() & (calc.rules.sa is None))
    calc.add(rwa_basel1=col("rw_basel1") * col("ead_basel1"))

    assumed = (
        IN_SCOPE
        & col("oecd").is_null()
        & ((SOVEREIGN & ~ZERO_WEIGHT) | PUBLIC_SECTOR | (BANK & ~short))
    )
    calc.flag("assumed_oecd", assumed)
    calc.cite("rw_basel1", assumed, "assumptions.oecd")
