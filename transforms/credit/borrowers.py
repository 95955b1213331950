"""Each borrower's or group's totals at its bank, and each bank's own totals."""

import numpy as np
import polars as pl
from polars import col

from sme_impact.transforms.credit import irb_inputs
from sme_impact.transforms.credit.calculation import ALWAYS, NULL, Calculation, ratio
from sme_impact.transforms.credit.conversion import choose_sa_factor
from sme_impact.transforms.credit.facts import (
    DEFAULTED,
    DRAWN,
    HOME,
    IN_SCOPE,
    INDIVIDUAL,
    MORTGAGES,
    PRIVATE,
    REVOLVING,
    UNDRAWN,
)
from sme_impact.transforms.credit.segments import RETAIL, classify
from sme_impact.transforms.exact import millionths, total_of_own_group

BORROWER_TOTALS = (
    "borrower_total",  # The amount tested against the retail limit.
    "within_limit",  # Whether it passes, and passes the granularity test where that is on.
    "granular",  # False where that test alone fails it.
    "turnover_used",
    "borrower_defaulted",  # Whether any row of the borrower is in default.
    "revolving_total",  # An individual's revolving lines, drawn or not.
    "supporting_base",  # The amount that sets the supporting factor.
    "lgd_add_on",  # What lifts the bank's retail mortgages to their lowest average LGD.
)


class _Parties:
    """Rows gathered, at each bank, by the first of `names` that they have. With none, alone.

    The codes are hashed once, and NumPy does the totals: a Polars window hashes for each.
    """

    def __init__(self, calc: Calculation, *names: str) -> None:
        self.calc = calc
        given = [name for name in names if calc.gives(name)]
        row = pl.int_range(pl.len(), dtype=pl.Int32)
        # The kind keeps a group apart from a borrower of the same code.
        kinds = (pl.when(col(name).is_not_null()).then(-1 - n) for n, name in enumerate(given))
        keys = calc.rows.select("bank_id", row=row, kind=pl.coalesce(*kinds, row))
        if given:
            keys = keys.with_columns(code=calc.column(pl.coalesce(given)))
            keys = keys.select(col("row").first().over("bank_id", "kind", "code"))
        self.first_row = keys["row"].to_numpy().astype(np.intp)

    def total(self, amount: pl.Expr) -> pl.Series:
        return total_of_own_group(self.calc.column(amount), self.first_row)

    def highest(self, value: pl.Expr) -> pl.Series:
        highest = np.full(len(self.first_row), -1.0)
        np.maximum.at(highest, self.first_row, self.calc.column(value.fill_null(-1.0)).to_numpy())
        found = pl.Series(highest[self.first_row])
        return found.set(found < 0, None)


def total_borrowers(calc: Calculation) -> None:
    """Fill in BORROWER_TOTALS, as if no rule looked at the whole bank."""
    calc.add(counted=_counted(calc))
    party = _Parties(calc, "group_used", "borrower_id")
    calc.add(
        borrower_total=party.total(col("counted")),
        turnover_used=party.highest(col("turnover")) if calc.gives("turnover") else NULL,
        granular=ALWAYS,
        borrower_defaulted=_borrower_defaulted(calc),
        revolving_total=NULL,
        supporting_base=NULL,
        lgd_add_on=NULL,
    )
    calc.add(within_limit=col("borrower_total") <= calc.rules.retail.limit)
    if calc.rules.supporting_factor:
        base = pl.lit(party.total(pl.when(~HOME).then(DRAWN)))
        homes = party.total(DRAWN) if calc.any(HOME) else 0.0
        calc.add(supporting_base=pl.when(base > 0).then(base).otherwise(homes))
    lines = INDIVIDUAL & REVOLVING
    if calc.any(lines):
        granted = _Parties(calc, "borrower_id").total(pl.when(lines).then(DRAWN + UNDRAWN))
        calc.add(revolving_total=pl.when(lines).then(granted))


def total_banks(calc: Calculation) -> pl.DataFrame:
    """Each bank's retail book, and the EAD and loss of its retail mortgages, in `millionths`."""
    classify(calc)
    sums = {"retail_book": millionths(pl.when(RETAIL & IN_SCOPE & ~DEFAULTED).then("counted"))}
    if _average_floors(calc) and calc.any(_modelled("residential") | _modelled("commercial")):
        choose_sa_factor(calc)
        irb_inputs.add_inputs(calc)
        ead, loss = col("ead_irb_a"), col("ead_irb_a") * col("lgd_irb_a")
    else:
        ead = loss = NULL
    for kind in _average_floors(calc):
        sums[f"{kind}_ead"] = millionths(pl.when(_modelled(kind)).then(ead))
        sums[f"{kind}_loss"] = millionths(pl.when(_modelled(kind)).then(loss))
    return calc.rows.select("bank_id", **sums).group_by("bank_id").sum().sort("bank_id")


def apply_bank_totals(calc: Calculation, banks: pl.DataFrame) -> None:
    """The granularity test (Basel II, paragraph 70), and the average LGD floors (CRR 164(4))."""
    own = calc.rows.select("bank_id").join(
        banks, on="bank_id", how="left", nulls_equal=True, maintain_order="left", validate="m:1"
    )
    if own["retail_book"].has_nulls():
        raise ValueError("The bank totals leave out a bank of this partition.")
    retail = calc.rules.retail
    if retail.granularity:
        # In whole numbers, so that each of 500 equal borrowers is exactly 0.2% of the book.
        most = pl.lit(own["retail_book"]).cast(pl.Int128) * round(retail.granularity_share * 1e9)
        small = millionths(col("borrower_total")) * 10**9 <= most
        calc.add(granular=small | ~(PRIVATE & col("within_limit")))
        calc.add(within_limit=col("within_limit") & col("granular"))
    classify(calc)
    for kind, floor in _average_floors(calc).items():
        ead, loss = (pl.lit(own[f"{kind}_{name}"]).cast(pl.Float64) for name in ("ead", "loss"))
        short = floor - ratio(loss, ead)
        lifted = _modelled(kind) & (ead > 0) & (short > 1e-12)
        calc.add(lgd_add_on=pl.when(lifted).then(short).otherwise("lgd_add_on"))


def _counted(calc: Calculation) -> pl.Expr:
    """What the row adds to the amount tested against the retail limit. CRR 123(c)."""
    retail = calc.rules.retail
    if retail.counts == "converted":
        choose_sa_factor(calc)
        amount = DRAWN + col("ccf_sa").fill_null(1.0) * UNDRAWN
    else:
        amounts = {"drawn": DRAWN, "exposure": col("exposure"), "committed": DRAWN + UNDRAWN}
        amount = amounts[retail.counts]
    if retail.counts_homes:
        return amount
    above_value = (amount - col("property_value")).clip(lower_bound=0).fill_null(0.0)
    return pl.when(HOME).then(above_value if retail.counts_above_value else 0.0).otherwise(amount)


def _borrower_defaulted(calc: Calculation) -> pl.Series:
    """Few borrowers default, so only the rows that share a code with one are grouped."""
    rows = calc.rows.select("bank_id", "borrower_id", "in_default")
    codes = rows["borrower_id"].filter(rows["in_default"]).drop_nulls()
    if codes.is_empty():
        return rows["in_default"]
    places = rows["borrower_id"].is_in(codes.implode()).arg_true()
    found = rows[places].select(DEFAULTED.any().over("bank_id", "borrower_id")).to_series()
    return rows["in_default"].clone().scatter(places, found)


def _average_floors(calc: Calculation) -> dict[str, float]:
    floors = {kind: calc.rules.figure(f"lgd_floor.{kind}_average") for kind in MORTGAGES}
    return {kind: floor for kind, floor in floors.items() if floor}


def _modelled(kind: str) -> pl.Expr:
    return MORTGAGES[kind] & col("irb_retail") & IN_SCOPE & col("pd_given").is_not_null()
