"""What a row says of itself, with its empty cells read as the register's columns define them."""

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import MORTGAGE_PRODUCTS, REGISTER
from sme_impact.schemas.rules.mitigation import PROPERTY_KINDS
from sme_impact.transforms.credit.calculation import ALWAYS, NEVER, NULL, Calculation
from sme_impact.transforms.credit.grades import read_grades

COUNTERPARTY = col("counterparty_used")
FIRM = col("is_firm")
INDIVIDUAL = col("is_individual")
PRIVATE = FIRM | INDIVIDUAL
FINANCIAL_FIRM = col("financial_sector").is_not_null()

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
PROVISIONS = col("provisions").fill_null(0.0)
INCOME_PRODUCING = col("use") == "income_producing"
DEVELOPMENT = col("use") == "development"
BUILT_HOME = ON_HOME & ~DEVELOPMENT
ZERO_WEIGHT = col("weighs_zero")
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
CHOICES = {name: pl.Enum(REGISTER[name].choices) for name in (*READ_AS, "property_use")}
_FIRST = {name: pl.lit(REGISTER[name].choices[0], dtype) for name, dtype in CHOICES.items()}


def loans_to(counterparty: str) -> pl.Expr:
    return col("is_loan") & COUNTERPARTY.eq(counterparty)


def weighs_zero_by_law(calc: Calculation) -> pl.Expr:
    """The register says so, and the rules have such a weight."""
    return NEVER if calc.rules.figure("sa.zero_weight") is None else ZERO_WEIGHT


def read_facts(calc: Calculation) -> None:
    read_grades(calc)
    certain = (col("pd") == 1) | (col("grade_pd") == 1)
    calc.add(
        **{used: _choice(calc, name) for name, used in READ_AS.items()},
        undrawn_used=col("undrawn").fill_null(0.0),
        weighs_zero=col("zero_weight").fill_null(False),
        own_default=(col("defaulted") | certain).fill_null(False),
    )
    calc.add(
        exposure=DRAWN + 0.5 * UNDRAWN,
        is_firm=COUNTERPARTY.eq("firm"),
        is_individual=COUNTERPARTY.eq("individual"),
        is_loan=PRODUCT.is_in(_LOANS) if calc.gives("product") else ALWAYS,
    )
    _read_mortgages(calc)
    set_default(calc, col("own_default"))


def _read_mortgages(calc: Calculation) -> None:
    """As the row gives them. Its protections may add to them: see links.py."""
    use = _FIRST["property_use"]
    if calc.gives("property_use"):
        use = pl.when(PRIVATE).then(_choice(calc, "property_use")).otherwise(use)
    figures = {"use": use}
    for kind in PROPERTY_KINDS:
        rows = PRIVATE & PRODUCT.eq(f"{kind}_mortgage") if calc.gives("product") else NEVER
        value = pl.when(rows).then("property_value") if calc.gives("property_value") else NULL
        figures |= {f"{kind}_mortgage": rows, f"{kind}_value": value}
    calc.add(**figures)


def set_default(calc: Calculation, rows: pl.Expr) -> None:
    calc.add(in_default=rows)
    calc.add(pd_given=pl.when(DEFAULTED).then(1.0).otherwise(pl.coalesce("pd", "grade_pd")))


def _choice(calc: Calculation, name: str) -> pl.Expr:
    first = _FIRST[name]
    return col(name).cast(CHOICES[name]).fill_null(first) if calc.gives(name) else first
