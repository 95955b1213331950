"""Give each item its haircut, its flows and its stable funding."""

from collections.abc import Collection
from itertools import product
from typing import Any

import polars as pl
from polars import col

from sme_impact.schemas.analyses.treasury.liquidity import TERMS
from sme_impact.schemas.inputs.treasury.balance_sheet import ITEM, ITEMS, LIQUID, SECURED, on_side
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.liquidity.items import AMOUNT

LEVELS = ("level1", "level1_covered", "level2a", "level2b")
_CASE = ["item", "collateral", "simplified"]
_PLEDGED = col("encumbered").fill_null(0.0)


def weighted(items: pl.DataFrame, rules: RuleSet, simplified: Collection[str]) -> pl.DataFrame:
    """With the WEIGHTED columns, and each row's `haircut` and `level`, or its collateral's.

    `unwound` is 1 where a secured deal brings its collateral back within 30 days, and -1 where it
    takes it away. The banks in `simplified` take that NSFR.
    """
    barred = [name for name in LIQUID if _haircut(name, rules) is None]
    rows = items.with_columns(
        ITEM.replace(barred, "other_securities"),
        col("inflow_cap").fill_null(rules.figure("liquidity.inflow_cap")),
        simplified=col("bank_id").is_in(list(simplified)),
    )
    cases: list[tuple[str, str | None]] = [*product(ITEMS, [None]), *product(SECURED, LIQUID)]
    factors = pl.DataFrame(
        [
            _factors(*case, rules=rules, simplified=small)
            for case in cases
            for small in {False, bool(simplified)}
        ],
        infer_schema_length=None,
    )
    rows = rows.join(factors, _CASE, "left", nulls_equal=True, maintain_order="left")
    term = (_PLEDGED >= 0.5).cast(pl.Int8) + (_PLEDGED >= 1)
    least = col("pledged").list.get(term)
    is_secured = ITEM.is_in(SECURED)
    held = pl.when(~is_secured).then(AMOUNT).when(on_side("asset")).then("collateral_value")
    unwinds = is_secured & col("level").is_not_null() & (col("due") > 0)
    return rows.with_columns(
        amount=AMOUNT,
        liquid_assets=(held * (1 - col("haircut")) * (_PLEDGED == 0)).fill_null(0.0),
        outflows=col("due") * col("outflow"),
        inflows=col("due") * col("inflow"),
        available_funding=pl.sum_horizontal(col(t) * col(f"asf_{t}") for t in TERMS),
        required_funding=pl.sum_horizontal(
            col(t) * pl.max_horizontal(f"rsf_{t}", least) for t in TERMS
        ),
        unwound=unwinds * pl.when(on_side("funding")).then(1).otherwise(-1),
    ).drop("outflow", "inflow", "pledged", "^[ar]sf_.*$")


def _haircut(name: str | None, rules: RuleSet) -> float | None:
    key = name and ITEMS[name].haircut
    return rules.figure(f"hqla.{key}") if key else None


def _level(name: str, rules: RuleSet) -> str:
    if name == "level1_covered" and rules.figure("hqla.covered_level") == "level2a":
        return "level2a"
    key = ITEMS[name].haircut
    return key if key in LEVELS else "level2b"


def _factors(
    name: str, collateral: str | None, *, simplified: bool, rules: RuleSet
) -> dict[str, Any]:
    item, liquid, rsf = ITEMS[name], collateral or name, ITEMS[name].rsf
    suffix = "_simplified" if simplified else ""
    row: dict[str, Any] = dict(zip(_CASE, (name, collateral, simplified), strict=True))
    for flow, key in (("outflow", item.outflow), ("inflow", item.inflow)):
        row[flow] = rules.figure(f"{flow}.{key}") if key else 0.0
    haircut = _haircut(liquid, rules)
    row |= {"haircut": haircut, "level": None if haircut is None else _level(liquid, rules)}
    # The rest of a repo is rolled over. Regulation 2015/61, 28(3) and 32(3)(b).
    if haircut is not None:
        if name == "repos":
            row["outflow"] = haircut
        elif name == "reverse_repos":
            row["inflow"], rsf = haircut, "secured_level1" if collateral == "level1" else rsf
    for side, key in (("asf", item.asf), ("rsf", rsf)):
        figure = (rules.figure(f"{side}{suffix}.{key}") if key else None) or 0.0
        dated = figure if isinstance(figure, tuple) else (figure,) * 3
        by_term = (dated[-1] if item.lasting else dated[0], *dated)
        row |= {f"{side}_{term}": factor for term, factor in zip(TERMS, by_term, strict=True)}
    return row | {"pledged": list(rules.figure(f"rsf{suffix}.encumbered"))}
