"""From a register and a balance sheet to items: each with its TERMS, and what is `due`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import polars as pl
from polars import col

from sme_impact.schemas.analyses.treasury.liquidity import TERMS
from sme_impact.schemas.inputs.treasury.balance_sheet import ITEM, ITEMS, on_side
from sme_impact.schemas.rules.irb import NO_LGD_FLOOR
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit import facts
from sme_impact.transforms.credit.calculation import ALWAYS, Named, first_fit
from sme_impact.transforms.credit.conversion import COMMITMENT
from sme_impact.transforms.credit.retail import RETAIL
from sme_impact.transforms.exact import add_up, in_euros, sum_by
from sme_impact.transforms.weigh import Context, Reweigher, pre_crm, register_of

AMOUNT = pl.sum_horizontal(*TERMS)
LASTING = ITEM.is_in([name for name, each in ITEMS.items() if each.lasting])

_MONTH = 1 / 12 + 1e-6  # It takes in "1 month" and 30 days, but not 31.
_YEARS = col("maturity")
_LEVEL = col("hqla_level")
_FINANCIAL = facts.IS_LENT & (facts.COUNTERPARTY.eq("bank") | facts.FINANCIAL_FIRM)
_ON_DEMAND = col("repayment").eq_missing("on_demand") & _YEARS.is_null() & facts.IS_LENT


def only_standardised(rules: RuleSet) -> RuleSet:
    """No figure here rests on IRB, even at a bank that uses it."""
    return rules.model_copy(update={"irb": None, "lgd_floor": NO_LGD_FLOOR})


def tally_register(
    results: pl.DataFrame, context: Context, keys: Sequence[str], as_of: date | None
) -> pl.DataFrame:
    """Exact sums by `keys`, item and whether it is a `home` loan. The keys are stored columns.

    A loan is weighed again: its weight is that before guarantees and the supporting factors.
    """
    calc = pre_crm(Reweigher(register_of(results)).begin(replace(context, labelled=False)))
    low_weight = context.rules.figure("liquidity.low_weight")
    rows = calc.rows.with_columns(
        *results.select(keys),
        item=first_fit(_assets(low_weight), ITEMS),
        line=first_fit(_LINES, ITEMS),
        home=facts.HOME,
        net=(facts.DRAWN - facts.PROVISIONS).clip(lower_bound=0),
    )
    keys = [*keys, "item", "home"]
    unknown = _YEARS.is_null() & ITEM.is_in(["loans", "low_risk_loans", "financial_loans"])
    is_state = facts.ZERO_WEIGHT & facts.COUNTERPARTY.eq("sovereign")
    drawn = _drawn(as_of) | {
        "provisions": facts.DRAWN - col("net"),
        "no_maturity": (unknown & ~_ON_DEMAND) * col("net"),
        "no_repayment": (col("repayment").is_null() & facts.IS_LENT & (_YEARS >= 1)) * col("net"),
        "no_level": (is_state & _LEVEL.is_null()) * col("net"),
    }
    lines = rows.filter(facts.UNDRAWN > 0).with_columns(item="line", home=False)
    undrawn = _by_term(facts.UNDRAWN, _YEARS, as_of) | {"due": facts.UNDRAWN}
    of_lines = sum_by(lines, keys, undrawn).with_columns(col("exposures") * 0)
    return pl.concat([sum_by(rows, keys, drawn), of_lines], how="diagonal")


def register_items(tallies: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    keys = [*keys, "item", "home"]
    sums = in_euros(add_up(tallies.cast({"item": pl.String}), keys))
    return sums.with_columns(in_register=True).sort(keys, nulls_last=True)


def sheet_items(sheet: pl.DataFrame, as_of: date | None) -> pl.DataFrame:
    is_late = _YEARS.eq_missing(0) & on_side("asset") & LASTING
    is_due = ((_YEARS <= _MONTH).fill_null(~LASTING) & ~is_late) | on_side("off_balance")
    is_undated = _YEARS.is_null() & ITEM.is_in(["bonds_issued", "other_liabilities"])
    return sheet.select(
        *("bank_id", "item", "encumbered", "collateral", "collateral_value", "inflow_cap"),
        home=False,
        in_register=False,
        **_by_term(col("amount"), _YEARS, as_of),
        due=is_due * col("amount"),
        no_due_date=is_undated * col("amount"),
    )


def balances(items: pl.DataFrame) -> pl.DataFrame:
    """By bank: its `assets`, those of its `register`, its `funding`, and the `gap` between them.

    A sheet may show the register's provisions among its liabilities, so they leave no gap.
    """
    totals = items.group_by("bank_id").agg(
        assets=AMOUNT.filter(on_side("asset")).sum(),
        register=AMOUNT.filter(on_side("asset"), "in_register").sum(),
        funding=AMOUNT.filter(on_side("funding")).sum(),
        provisions=pl.sum("provisions"),
    )
    excess = col("funding") - col("assets")
    return totals.with_columns(gap=excess - excess.clip(0, col("provisions"))).sort("bank_id")


def _by_term(amount: pl.Expr, years: pl.Expr, as_of: date | None) -> dict[str, pl.Expr]:
    """Exactly six months is in the second of the three, and exactly a year in the third."""
    early = years < 0.5
    if as_of:  # A date became its days over 365, and six months have from 181 to 184.
        days, later = (years * 365).round(6), pl.lit(as_of).dt.offset_by("6mo")
        later = (
            pl.when(pl.lit(as_of).dt.month_end() == as_of)
            .then(later.dt.month_end())
            .otherwise(later)
        )
        early = pl.when(days % 1 == 0).then(days < (later - as_of).dt.total_days()).otherwise(early)
    within = (years.is_null(), early, ~early & (years < 1), years >= 1)
    return {term: each.fill_null(False) * amount for term, each in zip(TERMS, within, strict=True)}


def _assets(low_weight: float) -> Named:
    weight = col("rw_sa") / col("supporting_factor_sa")
    is_listed = col("equity_kind").eq_missing("listed")
    return [
        (facts.DEFAULTED & facts.DEBT, "nonperforming"),
        (facts.KIND.eq("cash"), "cash_and_reserves"),
        (_LEVEL.eq("1_covered") | (_LEVEL.eq("1") & facts.COVERED_BOND), "level1_covered"),
        (_LEVEL.eq("1"), "level1"),
        (_LEVEL.eq("2a"), "level2a"),
        (_LEVEL.eq("2b") & facts.COVERED_BOND, "level2b_covered"),
        (_LEVEL.eq("2b"), "level2b"),
        (facts.KIND.eq("gold"), "commodities"),
        (facts.COVERED_BOND | is_listed, "other_securities"),
        (~facts.IS_LENT, "other_assets"),
        (_FINANCIAL, "financial_loans"),
        (_ON_DEMAND, "callable_loans"),
        (weight <= low_weight + 1e-9, "low_risk_loans"),
        (ALWAYS, "loans"),
    ]


_LINES: Named = [
    (COMMITMENT.eq("cancellable"), "cancellable_lines"),
    (COMMITMENT.eq("guarantee"), "guarantees"),
    (COMMITMENT.is_in(["trade", "performance_bond"]), "trade_lines"),  # CRR, annex I, 3(a).
    (col("financial_sector").eq("unregulated"), "financial_lines"),
    (_FINANCIAL, "bank_lines"),
    (facts.INDIVIDUAL | RETAIL, "retail_lines"),
    (ALWAYS, "corporate_lines"),
]


def _drawn(as_of: date | None) -> dict[str, pl.Expr]:
    """A debt with no maturity lasts, and a revolving line is renewed. CRR 428q."""
    years = pl.when(_ON_DEMAND).then(0.0).when(facts.DEBT).then(_YEARS.fill_null(float("inf")))
    terms = _by_term(col("net"), years, as_of)
    amortises = col("repayment").is_in(["linear", "annuity"]) & (_YEARS > 0) & ~facts.REVOLVES
    amortises = (amortises & facts.DEBT).fill_null(False)
    half, whole = _repaid_by(0.5), _repaid_by(1)
    for term, share in {"under_6m": half, "under_1y": whole - half, "longer": 1 - whole}.items():
        terms[term] = (
            pl.when(amortises & (_YEARS >= 1)).then(share * col("net")).otherwise(terms[term])
        )
    # One that is past its date is late, unless a bank owes it: that is money on sight.
    is_late = (col("days_past_due") > 0).fill_null(False) | (_YEARS.eq_missing(0) & ~_FINANCIAL)
    due = (
        pl.when(is_late | facts.DEFAULTED | ~facts.DEBT | (facts.REVOLVES & ~_ON_DEMAND))
        .then(0.0)
        .when(amortises)
        .then(_repaid_by(30 / 365))
        .otherwise((years <= _MONTH).cast(pl.Float64))
    )
    return terms | {"due": due * facts.DRAWN}


def _repaid_by(years: float) -> pl.Expr:
    """The share of a loan's principal that its instalments have repaid by then."""
    growth = 1 + col("interest_rate")
    annuity = (growth**years - 1) / (growth**_YEARS - 1)
    is_annuity = col("repayment").eq("annuity") & (growth != 1)
    return pl.when(is_annuity).then(annuity).otherwise(years / _YEARS).clip(upper_bound=1)
