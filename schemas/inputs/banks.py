"""The banks file: one row a bank and date, with what a register does not say of it."""

from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.schemas.table import Column, Columns, Table

GROSS_INCOME = "gross_income"


def yearly(name: str) -> list[str]:
    """The columns of an income in each of the last three years."""
    return [f"{name}_{year}" for year in (1, 2, 3)]


def _income(name: str) -> Columns:
    return dict.fromkeys(yearly(name), Column("number", "A recent year's gross income, in euros."))


# A "number" may be negative, and an "amount" may not.
BANKS: Columns = {
    "bank_id": REGISTER["bank_id"],
    AS_OF: Column("text", "The reference date of the row's figures.", absent="Any date"),
    "approach": REGISTER["approach"],
    "own_funds": Column("number", "Total capital before any IRB shortfall, in euros."),
    "tier1": Column("number", "Tier 1 capital before any IRB shortfall.", absent="No such ratio"),
    "cet1": Column("number", "Common equity Tier 1, likewise.", absent="No such ratio"),
    "eligible_provisions": Column("amount", "All provisions against the register's loans."),
    "market_rwa": Column("amount", "RWA for market risk, where it has no positions.", absent="0"),
    "other_rwa": Column("amount", "Credit RWA of all that the run does not weigh, in euros."),
    "other_rwa_sa": Column("amount", "other_rwa under the standardised approach, in euros."),
    "pillar2": Column("rate", "The Pillar 2 requirement, as a share of RWA.", absent="0"),
    "buffers": Column("rate", "All buffers, as a share of RWA.", absent="The conservation buffer"),
    "leverage_exposure": Column("amount", "The leverage ratio's base.", absent="No such ratio"),
    "pre_provision_profit": Column("number", "A year's profit before impairments and tax."),
    "payout": Column("rate", "Dividends, as a share of the profit after tax."),
    "tax_rate": Column("rate", "Tax, as a share of the profit.", absent="30%"),
    **_income(GROSS_INCOME),
    "business_indicator": Column("amount", "The business indicator, in euros."),
    "average_annual_loss": Column("amount", "The mean yearly operational loss, in euros."),
}


def table(rules: RuleSet) -> Table:
    """BANKS, and the income of each business line that the rule set has a beta for."""
    operational = rules.operational
    lines = operational.betas if operational and operational.method == "tsa" else None
    incomes = {name: each for line in lines or () for name, each in _income(line).items()}
    return Table(
        "One row for each bank and date.",
        BANKS | incomes,
        ("bank_id", AS_OF),
        required=("bank_id",),
    )
