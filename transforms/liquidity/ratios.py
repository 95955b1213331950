"""From weighted items to each bank's LCR and NSFR, today or after a run on deposits."""

from collections.abc import Mapping, Sequence

import polars as pl
from polars import col

from sme_impact.schemas.analyses.treasury.liquidity import (
    AFTER_RUN,
    BY_ITEM,
    OF_LOANS,
    RATIOS,
    TERMS,
    WEIGHTED,
)
from sme_impact.schemas.inputs.treasury.balance_sheet import ITEM, ITEMS, LIQUID, on_side
from sme_impact.schemas.rules.liquidity import Hqla
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.exact import ratio_or_null
from sme_impact.transforms.liquidity.factors import LEVELS

_LIQUID = col("liquid_assets")
_RUNNABLE = ITEM.str.ends_with("_deposits") * col("due")


def capped_buffer(held: Sequence[float], unwound: Sequence[float], rule: Hqla) -> float:
    """Both are by level, after haircuts. Regulation 2015/61, annex I."""
    a, b, c, d = (amount + change for amount, change in zip(held, unwound, strict=True))
    bases = (
        (a, rule.least_uncovered),
        (a + b, rule.least_level1),
        (a + b + c, 1 - rule.most_level2b),
    )
    excess = a + b + c + d - min([a + b + c + d, *(base / least for base, least in bases if least)])
    return sum(held) - min(sum(held), excess)


def net_outflows(outflows: float, inflows: Mapping[float, float]) -> float:
    """`inflows` are by their cap. Regulation 2015/61, annex II."""
    net = uncovered = outflows
    for cap in sorted(filter(None, inflows), reverse=True):
        net -= min(inflows[cap], cap * max(uncovered, 0))
        uncovered -= inflows[cap] / cap
    return net


def ratios(items: pl.DataFrame, rules: RuleSet) -> pl.DataFrame:
    """RATIOS."""
    assert rules.hqla
    assert rules.liquidity
    returned = col("unwound") * col("collateral_value") * (1 - col("haircut"))
    repaid = (col("unwound") * col("due")).sum()
    banks = (
        items.group_by("bank_id")
        .agg(
            col(*WEIGHTED).sum(),
            col("simplified").first(),
            held=pl.concat_list(_LIQUID.filter(level=level).sum() for level in LEVELS),
            unwound=pl.concat_list(
                returned.filter(level=level).sum() - (repaid if level == "level1" else 0)
                for level in LEVELS
            ),
            largest_run=ratio_or_null(_LIQUID.sum(), _RUNNABLE.sum()),
        )
        .sort("bank_id")
    )
    inflows: dict[str, dict[float, float]] = {bank: {} for bank in banks["bank_id"]}
    for bank, cap, amount in items.group_by("bank_id", "inflow_cap").agg(pl.sum("inflows")).rows():
        inflows[bank][cap] = amount
    buffers = [
        capped_buffer(held, back, rules.hqla) for held, back in banks["held", "unwound"].rows()
    ]
    nets = [net_outflows(out, inflows[bank]) for bank, out in banks["bank_id", "outflows"].rows()]
    banks = banks.with_columns(
        buffer=pl.Series(buffers, dtype=pl.Float64), net_outflows=pl.Series(nets, dtype=pl.Float64)
    )
    sides = {"lcr": ("buffer", "net_outflows"), "nsfr": ("available_funding", "required_funding")}
    for name, (held, needed) in sides.items():
        banks = banks.with_columns(
            ratio_or_null(col(held), col(needed)).alias(name),
            (col(held) - getattr(rules.liquidity, name) * col(needed)).alias(f"{name}_surplus"),
        )
    return RATIOS.conform(banks)


def by_item(items: pl.DataFrame) -> pl.DataFrame:
    sums = items.group_by(BY_ITEM.key).agg(col("amount", *TERMS, "due", *WEIGHTED).sum())
    return sums.filter(col("amount") + col("due") > 0).sort("bank_id", ITEM.cast(pl.Enum([*ITEMS])))


def of_loans(items: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """OF_LOANS, from the register's items."""
    amount, is_undrawn = col("amount"), on_side("off_balance")
    rows = items.with_columns(amount=amount * ~is_undrawn, undrawn=amount * is_undrawn)
    return rows.group_by(keys).agg(col(*OF_LOANS).sum()).sort(keys, nulls_last=True)


def after_run(items: pl.DataFrame, share: float, rules: RuleSet) -> pl.DataFrame:
    """AFTER_RUN. Liquid assets are sold at their haircuts, the lowest first."""
    rows = items.sort("haircut", ITEM != "cash_and_reserves", nulls_last=True, maintain_order=True)
    withdrawn = (share * _RUNNABLE).sum()
    still_owed = (withdrawn - (_LIQUID.cum_sum() - _LIQUID)).over("bank_id")
    rows = rows.with_columns(
        sold=ratio_or_null(still_owed, _LIQUID).clip(0, 1).fill_null(0.0),
        left=1 - share * (_RUNNABLE > 0),
    )
    loss = (col("sold") * _LIQUID * ratio_or_null(col("haircut"), 1 - col("haircut"))).fill_null(
        0.0
    )
    costs = rows.group_by("bank_id").agg(
        withdrawn=withdrawn, loss=loss.sum(), unpaid=(withdrawn - _LIQUID.sum()).clip(lower_bound=0)
    )
    after = rows.with_columns(
        col("due", "outflows") * col("left"),
        available_funding=col("available_funding") * col("left") - loss,
        liquid_assets=_LIQUID * (1 - col("sold")),
        required_funding=col("required_funding") * (1 - col("sold") * ITEM.is_in(LIQUID)),
    )
    return AFTER_RUN.conform(ratios(after, rules).join(costs, "bank_id", maintain_order="left"))
