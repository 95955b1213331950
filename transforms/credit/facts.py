"""What a row says of itself, with its empty cells read as the register's columns define them."""

from itertools import product

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit.calculation import ALWAYS, Calculation
from sme_impact.transforms.credit.grades import read_grades
from sme_impact.transforms.credit.links import VALUES, read_links

COUNTERPARTY = col("counterparty_used")
FIRM = COUNTERPARTY == "firm"
INDIVIDUAL = COUNTERPARTY == "individual"
PRIVATE = FIRM | INDIVIDUAL
SOVEREIGN = COUNTERPARTY == "sovereign"
BANK = COUNTERPARTY == "bank"
PUBLIC_SECTOR = COUNTERPARTY == "public_sector"
DEVELOPMENT_BANK = COUNTERPARTY == "development_bank"
QUALIFYING_MDB = DEVELOPMENT_BANK & col("qualifying_mdb").fill_null(False)

PRODUCT = col("product_used")
MORTGAGES = {
    kind: PRIVATE & (f"{kind}_mortgage" == PRODUCT) for kind in ("residential", "commercial")
}
HOME = MORTGAGES["residential"]
MORTGAGE = HOME | MORTGAGES["commercial"]
# A mortgage is of one kind, but may be secured on both.
SECURED_ON = {kind: rows | (VALUES[kind] > 0).fill_null(False) for kind, rows in MORTGAGES.items()}
ON_HOME = SECURED_ON["residential"]
HOME_VALUE = VALUES["residential"]
VALUE = pl.when(HOME).then(HOME_VALUE).otherwise(VALUES["commercial"])  # Of the loan's own kind.
# Property makes a line a mortgage, and it still revolves.
TRANSACTOR = col("product").eq_missing("revolving_transactor")
REVOLVES = col("product").eq_missing("revolving") | TRANSACTOR
REVOLVING = (PRODUCT == "revolving") | (PRODUCT == "revolving_transactor")  # With no property.
COMMITTED = (col("commitment") != "cancellable").fill_null(False)  # As the row itself says.
SUBORDINATED = col("seniority_used") == "subordinated"

DRAWN = col("drawn")
UNDRAWN = col("undrawn_used")
DEFAULTED = col("in_default")
INCOME_PRODUCING = col("use") == "income_producing"
DEVELOPMENT = col("use") == "development"
ZERO_WEIGHT = col("weighs_zero")
POOL = col("pool_class").is_not_null()
# With a count and no class, a row is weighed as one loan. It is still no single name.
MANY_BORROWERS = POOL | (col("borrower_count") > 1).fill_null(False)
RETAIL_POOL = col("pool_class").eq_missing("retail")
IN_SCOPE = col("in_scope")
RATED = col("step").is_not_null()


def read_facts(calc: Calculation) -> None:
    read_grades(calc)
    calc.add(
        counterparty_used=_choice(calc, "counterparty_type"),
        product_used=_choice(calc, "product"),
        commitment_used=_choice(calc, "commitment"),
        seniority_used=_choice(calc, "seniority"),
        undrawn_used=col("undrawn").fill_null(0.0),
    )
    uses = pl.Enum(REGISTER["property_use"].choices)
    zero = col("zero_weight").fill_null(False)
    calc.add(use=pl.lit("own", uses), weighs_zero=zero)
    if calc.gives("property_use"):
        calc.add(use=pl.when(PRIVATE).then(col("property_use").cast(uses)).fill_null(col("use")))
    read_links(calc)
    if calc.gives("property_value"):
        ignored = PRIVATE & ~MORTGAGE & (col("property_value") > 0)
        calc.flag("property_value_unused", ignored)
    certain = (col("pd") == 1) | (col("grade_pd") == 1)
    calc.add(
        exposure=DRAWN + 0.5 * UNDRAWN,
        own_default=(col("defaulted") | certain).fill_null(False),
        in_scope=_in_scope(calc),
    )
    set_default(calc, col("own_default"))


def set_default(calc: Calculation, rows: pl.Expr) -> None:
    calc.add(in_default=rows)
    calc.add(pd_given=pl.when(DEFAULTED).then(1.0).otherwise(pl.coalesce("pd", "grade_pd")))


def _choice(calc: Calculation, column: str) -> pl.Expr:
    """An empty cell means the column's first choice."""
    choices = REGISTER[column].choices
    first = pl.lit(choices[0], pl.Enum(choices))
    return col(column).cast(pl.Enum(choices)).fill_null(first) if calc.gives(column) else first


def _in_scope(calc: Calculation) -> pl.Expr:
    if not (calc.gives("counterparty_type") or calc.gives("product") or calc.links.height):
        return ALWAYS
    outside = [(who == COUNTERPARTY) & (what == PRODUCT) for who, what in untreated(calc.rules)]
    return ~pl.any_horizontal(outside) if outside else ALWAYS


def untreated(rules: RuleSet) -> list[tuple[str, str]]:
    """Each type of counterparty and product that gets no weight."""
    kinds = product(REGISTER["counterparty_type"].choices, REGISTER["product"].choices)
    return [(who, what) for who, what in kinds if not rules.treats(who, what)]
