"""What a row says of itself, with its empty cells read as the register's columns define them."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import LENT, MORTGAGE_PRODUCTS, OTHER_ITEMS, REGISTER, SLOTS
from sme_impact.schemas.rules.mitigation import PROPERTY_KINDS
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, NULL, Calculation
from sme_impact.transforms.credit.countries import IN_EU, in_own_currency
from sme_impact.transforms.credit.grades import read_grades

KIND = col("kind_used")
IS_LENT = col("is_lent")  # A loan, or a purchased receivable.
RECEIVABLE = KIND.eq("purchased_receivable")
COVERED_BOND = KIND.eq("covered_bond")
EQUITY = KIND.eq("equity")
OTHER_ITEM = KIND.is_in(OTHER_ITEMS)
OUTSIDE = KIND.eq("outside")
DEBT = col("is_debt")  # Somebody owes it, and may default on it.

COUNTERPARTY = col("counterparty_used")
FIRM = col("is_firm")  # The debtor of what IS_LENT. A firm's shares are no loan to it.
INDIVIDUAL = col("is_individual")
PRIVATE = FIRM | INDIVIDUAL
FINANCIAL_FIRM = col("financial_sector").is_not_null()
SPECIALISED = col("is_specialised")
SLOTTED = col("slotted")

PRODUCT = col("product_used")
# Listed here, so that a product that the register gains is no loan until someone says so.
_LOANS = ["loan", *MORTGAGE_PRODUCTS, "revolving", "revolving_transactor"]
# By kind of property: the mortgages, and what a mortgage's property is worth, if known.
MORTGAGES = {kind: col(f"{kind}_mortgage") for kind in PROPERTY_KINDS}
VALUES = {kind: col(f"{kind}_value") for kind in PROPERTY_KINDS}
HOME = MORTGAGES["residential"]
MORTGAGE = HOME | MORTGAGES["commercial"]
# A mortgage is of one kind, but may be secured on both.
SECURED_ON = {kind: rows | (VALUES[kind] > 0).fill_null(False) for kind, rows in MORTGAGES.items()}
ON_HOME = SECURED_ON["residential"]
HOME_VALUE = VALUES["residential"]
VALUE = pl.when(HOME).then(HOME_VALUE).otherwise(VALUES["commercial"])  # Of the loan's own kind.
TRANSACTOR = PRODUCT.eq("revolving_transactor")
REVOLVES = PRODUCT.eq("revolving") | TRANSACTOR
REVOLVING = REVOLVES & ~MORTGAGE  # Property makes a line a mortgage, though it still revolves.
COMMITTED = (col("commitment") != "cancellable").fill_null(False)  # As the row itself says.
SUBORDINATED = col("seniority_used") == "subordinated"

DRAWN = col("drawn")
UNDRAWN = col("undrawn_used")
DEFAULTED = col("in_default")
DEFAULTED_SA = col("default_sa")
# The accounts show a default, and `defaulted` does not deny it. CRR 178(1)(b) and (3).
_SHOWS_DEFAULT = col("stage").is_in(["3", "poci"]) | (col("days_past_due") > 90)
IMPAIRED = (_SHOWS_DEFAULT & col("defaulted").is_null()).fill_null(False)
PROVISIONS = col("provisions").fill_null(0.0)
INCOME_PRODUCING = col("use") == "income_producing"
DEVELOPMENT = col("use") == "development"
BUILT_HOME = ON_HOME & ~DEVELOPMENT
ZERO_WEIGHT = col("weighs_zero")
DOMESTIC = col("domestic")  # In its own country's currency. Null if that is unknown.
POOL = col("pool_class").is_not_null()
# With a count and no class, a row is weighed as one loan. It is still no single name.
MANY_BORROWERS = POOL | (col("borrower_count") > 1).fill_null(False)
RETAIL_POOL = col("pool_class").eq_missing("retail")
IN_SCOPE = col("in_scope")

# Each of these columns is read into another, in which an empty cell is the first choice.
READ_AS = {
    "counterparty_type": "counterparty_used",
    "product": "product_used",
    "commitment": "commitment_used",
    "seniority": "seniority_used",
}
CHOICES = {
    name: pl.Enum(REGISTER[name].choices) for name in (*READ_AS, "property_use", "asset_kind")
}
_FIRST = {name: pl.lit(REGISTER[name].choices[0], dtype) for name, dtype in CHOICES.items()}


def loans_to(counterparty: str) -> pl.Expr:
    return col("is_loan") & COUNTERPARTY.eq(counterparty)


def weighs_zero_by_law(calc: Calculation) -> pl.Expr:
    """The register says so, and the rules have such a weight."""
    return NEVER if calc.rules.figure("sa.zero_weight") is None else ZERO_WEIGHT


def read_facts(calc: Calculation) -> None:
    read_grades(calc)
    calc.add(
        **{used: _choice(calc, name) for name, used in READ_AS.items()},
        kind_used=_choice(calc, "asset_kind"),
        undrawn_used=col("undrawn").fill_null(0.0),
        weighs_zero=calc.marked("zero_weight"),
        domestic=col("domestic_currency"),
        own_default=(col("defaulted") | (col("pd") == 1) | (col("grade_pd") == 1)).fill_null(False),
        **dict.fromkeys(("is_lent", "is_debt"), ALWAYS),
        **dict.fromkeys(("is_specialised", "slotted"), NEVER),
    )
    if calc.gives("asset_kind"):
        _read_kinds(calc)
    calc.add(
        exposure=DRAWN + 0.5 * UNDRAWN,
        is_firm=IS_LENT & COUNTERPARTY.eq("firm"),
        is_individual=IS_LENT & COUNTERPARTY.eq("individual"),
        is_loan=IS_LENT & PRODUCT.is_in(_LOANS) if calc.gives("product") else IS_LENT,
    )
    if calc.gives("country"):
        calc.add(domestic=in_own_currency(calc.context.as_of))
        by_law = IS_LENT & COUNTERPARTY.eq("sovereign") & IN_EU & DOMESTIC  # CRR 114(4).
        calc.add(weighs_zero=ZERO_WEIGHT | by_law.fill_null(False))
    if calc.gives("specialised"):
        calc.add(is_specialised=FIRM & col("specialised").is_not_null())
        calc.add(
            slotted=SPECIALISED & col("slot").is_not_null(),
            own_default=col("own_default") | (SPECIALISED & col("slot").eq_missing(SLOTS[-1])),
        )
    if calc.gives("stage") or calc.gives("days_past_due"):
        calc.add(own_default=col("own_default") | IMPAIRED)
    _read_mortgages(calc)
    set_default(calc, col("own_default"))


def _read_kinds(calc: Calculation) -> None:
    """Only a bank issues covered bonds, whatever the row calls it. CRR 129(1)."""
    lent, bank = KIND.is_in(LENT), pl.lit("bank", CHOICES["counterparty_type"])
    calc.add(
        is_lent=lent,
        is_debt=lent | COVERED_BOND,
        weighs_zero=ZERO_WEIGHT & (lent | COVERED_BOND),
        counterparty_used=pl.when(COVERED_BOND).then(bank).otherwise(COUNTERPARTY),
    )


def _read_mortgages(calc: Calculation) -> None:
    """As the row gives them. Its protections may add to them: see links.py."""
    use = _FIRST["property_use"]
    of_kind = dict.fromkeys(PROPERTY_KINDS, NEVER)
    if calc.gives("product"):
        of_kind = {kind: PRIVATE & PRODUCT.eq(f"{kind}_mortgage") for kind in PROPERTY_KINDS}
    if calc.gives("specialised"):  # Property finance is repaid from its property. CRR 147(8).
        let = SPECIALISED & col("specialised").eq_missing("property")
        use = pl.when(let).then(pl.lit("income_producing", CHOICES["property_use"])).otherwise(use)
        of_kind["commercial"] |= let & ~of_kind["residential"] & col("property_value").is_not_null()
    if calc.gives("property_use"):
        stated = pl.when(PRIVATE).then(col("property_use").cast(CHOICES["property_use"]))
        use = pl.coalesce(stated, use)
    figures = {"use": use}
    for kind, rows in of_kind.items():
        value = pl.when(rows).then("property_value") if calc.gives("property_value") else NULL
        figures |= {f"{kind}_mortgage": rows, f"{kind}_value": value}
    calc.add(**figures)


def set_default(calc: Calculation, rows: pl.Expr) -> None:
    calc.add(in_default=rows)
    calc.add(pd_given=pl.when(DEFAULTED).then(1.0).otherwise(pl.coalesce("pd", "grade_pd")))


def _choice(calc: Calculation, name: str) -> pl.Expr:
    first = _FIRST[name]
    return col(name).cast(CHOICES[name]).fill_null(first) if calc.gives(name) else first
