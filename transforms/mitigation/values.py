"""What a guarantee or an item of financial collateral is worth, after its haircuts."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import FINANCIAL
from sme_impact.schemas.rules.mitigation import BOND_YEARS, Collateral
from sme_impact.transforms.credit import links
from sme_impact.transforms.credit.calculation import NEVER, NULL, Calculation, look_up
from sme_impact.transforms.credit.facts import DRAWN, IN_SCOPE, OUTSIDE, UNDRAWN
from sme_impact.transforms.mitigation.providers import BOND, PROVIDER, STEP, ZERO
from sme_impact.transforms.mitigation.tranches import first_reason

IS_FINANCIAL = links.TYPE.is_in(FINANCIAL)
ADJUSTED = col("adjusted")  # Null for financial collateral that is not eligible.
AS_STATE = PROVIDER.eq("sovereign") | ZERO  # CRR 197(2).


def add_values(calc: Calculation) -> None:
    """Each link's ADJUSTED value, and the `fault` that no approach gets past. CRR 223 and 233."""
    rule, haircut = calc.rules.collateral, NULL
    if rule:
        haircut = rule.scaling * (_haircut(rule) + links.OTHER_CURRENCY * rule.currency)
    on_guarantees = links.OTHER_CURRENCY * (calc.rules.figure("guarantees.currency") or 0.0)
    calc.add_to_links(haircut=pl.when(links.GUARANTEED).then(on_guarantees).otherwise(haircut))
    off = ~col("of_register") & (not calc.rules.figure("mitigation.method"))
    faults = {
        "switched_off": off,
        "out_of_scope": ~calc.of_loan(IN_SCOPE),
        "in_own_rwa": calc.of_loan(OUTSIDE) if calc.gives("asset_kind") else NEVER,
        "no_type": links.TYPE.is_null(),
        "no_value": links.WORTH.is_null(),
        "no_provider": (links.GUARANTEED | BOND) & PROVIDER.is_null(),
        "worthless": ~links.COUNTS | (links.NET == 0),
    }
    calc.add_to_links(adjusted=links.NET * (1 - col("haircut")), fault=first_reason(faults))


def claim(calc: Calculation, ead: str, provisions: pl.Expr | float = 0.0) -> pl.Expr:
    """What they are set against. In the EU, undrawn amounts are converted after cover."""
    committed = (DRAWN + UNDRAWN - provisions).clip(lower_bound=0)
    return committed if calc.rules.figure("mitigation.cover_of") == "committed" else col(ead)


def comprehensive_faults() -> dict[str, pl.Expr]:
    """What keeps financial collateral out of the comprehensive method. CRR 197 and 198."""
    return {
        "too_short": links.LASTING == 0,
        "no_security_maturity": BOND & col("security_maturity").is_null(),
        "ineligible_provider": BOND & ADJUSTED.is_null(),
        "ineligible": IS_FINANCIAL & ADJUSTED.is_null(),
    }


def eligible_bond() -> pl.Expr:
    worst = pl.when(AS_STATE).then(4).otherwise(3)
    return (PROVIDER.ne("individual") & (worst >= STEP)).fill_null(False)


def _haircut(rule: Collateral) -> pl.Expr:
    """For ten days. CRR 224(1)."""
    band = pl.sum_horizontal(col("security_maturity") > years for years in BOND_YEARS)
    tables = (
        (AS_STATE & (STEP == 1), rule.sovereign_step_1),
        (AS_STATE & (STEP <= 3), rule.sovereign_step_2_3),
        (AS_STATE, rule.sovereign_step_4),
        (STEP == 1, rule.other_step_1),
        (STEP <= 3, rule.other_step_2_3),
    )
    # The tables stand end to end, so that one look-up serves them all.
    first = pl.coalesce(pl.when(rows).then(n * len(each)) for n, (rows, each) in enumerate(tables))
    haircuts = [haircut for _, each in tables for haircut in each]
    by_bond = look_up(haircuts, first + band, pl.Float64())
    flat = {"cash": 0.0, **rule.model_dump(include=set(FINANCIAL))}
    return pl.coalesce(
        pl.when(BOND & eligible_bond() & col("security_maturity").is_not_null()).then(by_bond),
        *(pl.when(links.TYPE.eq(name)).then(haircut) for name, haircut in flat.items()),
    )
