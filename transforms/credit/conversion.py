"""From undrawn amounts to exposure at default."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.rules.figures import in_force
from sme_impact.transforms.credit.calculation import Calculation, look_up
from sme_impact.transforms.credit.facts import DRAWN, IN_SCOPE, PROVISIONS, UNDRAWN

COMMITMENT = col("commitment_used")


def choose_factor(calc: Calculation, column: str, section: str) -> None:
    """The supervisory factor of the row's commitment, as it then stands. CRR 111 and 166(8)."""
    keys = {kind: f"{section}.{kind}" for kind in REGISTER["commitment"].choices}
    figures = map(calc.rules.figure, keys.values())
    day = calc.context.transitions_at
    factors = [None if figure is None else in_force(figure, day) for figure in figures]
    factor = look_up(factors, COMMITMENT.to_physical(), pl.Float64())
    calc.add(**{column: pl.when(IN_SCOPE).then(factor)})
    for kind, key in keys.items():
        calc.cite(column, IN_SCOPE & COMMITMENT.eq(kind), key)


def choose_sa_factor(calc: Calculation) -> None:
    choose_factor(calc, "ccf_sa", "ccf_sa" if calc.rules.ccf_sa else "ccf_basel1")


def converted(factor: str) -> pl.Expr:
    return DRAWN + col(factor) * UNDRAWN


def net_of_provisions(factor: str) -> pl.Expr:
    """Provisions come off the drawn amount, then off the undrawn before conversion. CRR 111(1)."""
    left = DRAWN - PROVISIONS
    undrawn = (UNDRAWN + left.clip(upper_bound=0)).clip(lower_bound=0)
    return left.clip(lower_bound=0) + col(factor) * undrawn
