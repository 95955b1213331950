"""From undrawn amounts to exposure at default."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.rules.figures import in_force
from sme_impact.transforms.credit.calculation import Calculation
from sme_impact.transforms.credit.facts import DRAWN, IN_SCOPE, UNDRAWN

COMMITMENT = col("commitment_used")


def choose_factor(calc: Calculation, column: str, section: str) -> None:
    """The supervisory factor of the row's commitment, as it then stands. CRR 111 and 166(8)."""

    def at_date(figure: float | dict[int, float]) -> pl.Expr:
        return pl.lit(in_force(figure, calc.context.transitions_at), pl.Float64)

    kinds = REGISTER["commitment"].choices
    cases = ((COMMITMENT.eq(kind), f"{section}.{kind}", at_date) for kind in kinds)
    calc.choose(column, *cases, among=IN_SCOPE)


def choose_sa_factor(calc: Calculation) -> None:
    choose_factor(calc, "ccf_sa", "ccf_sa" if calc.rules.ccf_sa else "ccf_basel1")


def converted(factor: str) -> pl.Expr:
    return DRAWN + col(factor) * UNDRAWN


def net_of_provisions(factor: str) -> pl.Expr:
    """Provisions come off the drawn amount, then off the undrawn before conversion. CRR 111(1)."""
    left = DRAWN - col("provisions").fill_null(0.0)
    undrawn = (UNDRAWN + left.clip(upper_bound=0)).clip(lower_bound=0)
    return left.clip(lower_bound=0) + col(factor) * undrawn
