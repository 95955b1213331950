"""The EU's two supporting factors: for SMEs, and for infrastructure. CRR 501 and 501a."""

import polars as pl
from polars import col

from sme_impact.transforms.credit.calculation import NEVER, Calculation, ratio
from sme_impact.transforms.credit.facts import DEFAULTED, DEVELOPMENT, FIRM, IN_SCOPE, SUBORDINATED
from sme_impact.transforms.credit.retail import IRB_RETAIL, SME

INFRASTRUCTURE_SA = col("infrastructure_sa")  # All of it gets that factor in SA.
CORPORATE_CLASSES = ["corporate", "specialised"]


def is_infrastructure(calc: Calculation) -> pl.Expr:
    return calc.marked("infrastructure") & FIRM & IN_SCOPE & ~DEFAULTED & ~SUBORDINATED


def add_supporting_factors(calc: Calculation) -> None:
    """Their product is `supporting_factor` in IRB, and `supporting_factor_sa` in SA."""
    of_sme, in_sa = col("sme_factor"), col("exposure_class_sa")
    calc.add(sme_factor=pl.when(IN_SCOPE).then(_sme_factor(calc)), infrastructure_sa=NEVER)
    unsupported = in_sa.is_in(["default", "subordinated", "development"])
    calc.add(
        supporting_factor=of_sme,
        supporting_factor_sa=pl.when(unsupported).then(1.0).otherwise(of_sme),
    )
    if calc.rules.infrastructure and calc.gives("infrastructure"):
        sound = is_infrastructure(calc)
        calc.add(infrastructure_sa=sound & in_sa.is_in(CORPORATE_CLASSES))
        for column, rows in (
            ("supporting_factor", sound & ~IRB_RETAIL),
            ("supporting_factor_sa", INFRASTRUCTURE_SA),
        ):
            calc.adjust(column, (rows, "infrastructure.factor", col(column).mul))


def _sme_factor(calc: Calculation) -> pl.Expr:
    """One factor for all that a performing SME owes: lower up to a threshold."""
    support, owed = calc.rules.supporting_factor, col("supporting_base")
    if support is None:
        return pl.lit(1.0)
    supported = SME & ~DEFAULTED & IN_SCOPE & (~DEVELOPMENT | support.development)
    beyond = pl.when(owed > support.threshold).then(ratio(owed - support.threshold, owed))
    blended = support.below + (support.above - support.below) * beyond.otherwise(0.0)
    keys = (f"supporting_factor.{name}" for name in ("below", "above", "threshold"))
    calc.cite("sme_factor", supported, *keys)
    return pl.when(supported).then(blended).otherwise(1.0)
