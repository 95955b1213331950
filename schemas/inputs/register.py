"""The register: one row a facility."""

from typing import get_args

from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.rules.irb import Commitment
from sme_impact.schemas.table import Column, Columns, Table

PUBLIC_AND_BANKS = ("sovereign", "bank", "public_sector", "development_bank", "regional_government")
COUNTERPARTIES = ("firm", "individual", *PUBLIC_AND_BANKS)
LONE_BANK = "bank"  # The name of a bank that no file names.
SCRA_GRADES = ("A", "B", "C")
MORTGAGE_PRODUCTS = ("residential_mortgage", "commercial_mortgage")
_PRODUCTS = ("loan", *MORTGAGE_PRODUCTS, "revolving", "revolving_transactor")

LENT = ("loan", "purchased_receivable")  # These weigh by their debtor, and may be SME lending.
OTHER_ITEMS = ("lease_residual", "cash", "gold", "cash_in_collection", "other_asset")
ASSET_KINDS = (*LENT, "covered_bond", "equity", "fund", *OTHER_ITEMS, "outside")
SPECIALISED = ("project", "project_construction", "object", "commodity", "property")
SLOTS = ("1", "2", "3", "4", "5")
# Those of IFRS 9, and a loan that was impaired when it was bought or granted.
STAGES = ("1", "2", "3", "poci")
_EQUITY_KINDS = (
    *("listed", "unlisted", "private_diversified", "speculative", "strategic", "programme"),
    *("central_bank", "significant"),
)

FINANCIAL = ("cash", "gold", "debt_security", "main_index_equity", "other_equity")
PROPERTY = ("residential_property", "commercial_property")
COLLATERAL = (*FINANCIAL, "receivables", *PROPERTY, "other_physical")
OTHER = "other"  # A protection that no rule set recognises, such as a life policy.

_USUAL: Columns = {
    "exposure_id": Column(
        "text", "The facility, unique within its bank.", reveals="loan", absent="`FILE:LINE`"
    ),
    "bank_id": Column("text", "The banking group.", reveals="bank", absent="`bank`"),
    "borrower_id": Column("text", "The borrower.", reveals="borrower", absent="The row is its own"),
    "group_id": Column(
        "text",
        "Connected borrowers, counted as one.",
        reveals="group",
        absent="The borrower is its own",
    ),
    "drawn": Column("amount", "On the balance sheet, in euros."),
    "undrawn": Column("amount", "Off the balance sheet, in euros.", absent="0"),
    "rating": Column("text", "A grade of the rating scale."),
    "pd": Column("rate", "The bank's own probability of default.", absent="The grade's"),
    "external_rating": Column("text", "An S&P, Fitch or Moody's rating.", absent="Unrated"),
    "turnover": Column(
        "amount", "The borrower's annual sales, in euros.", absent="No relief for size"
    ),
    "lgd": Column("rate", "The bank's own loss given default.", absent="The rule set's assumption"),
    "ccf": Column(
        "rate", "The bank's own conversion factor for the undrawn amount.", absent="That of IRB-F"
    ),
    "maturity": Column(
        "years", "Remaining maturity, in years.", absent="The rule set's assumption"
    ),
    "defaulted": Column(
        "boolean", "Whether the bank marked the facility as in default.", absent="False"
    ),
    "provisions": Column("amount", "Specific provisions, in euros."),
    "elbe": Column("rate", "The best estimate of loss in default.", absent="The LGD"),
    "seniority": Column(
        "choice", "The claim's rank.", ("senior", "subordinated"), absent="`senior`"
    ),
    "counterparty_type": Column("choice", "What the borrower is.", COUNTERPARTIES, absent="`firm`"),
    "product": Column("choice", "What the facility is.", _PRODUCTS, absent="`loan`"),
    "commitment": Column(
        "choice", "What the undrawn amount is.", get_args(Commitment), absent="`over_one_year`"
    ),
    "property_value": Column("amount", "The value of the mortgaged property, in euros."),
    "currency": Column(
        "text", "The currency that the file's amounts were converted from.", absent="EUR"
    ),
    "sovereign_rating": Column("text", "The agency rating of the borrower's country."),
    "original_maturity": Column("years", "Maturity when granted, in years."),
    "scra_grade": Column("choice", "An unrated bank's Basel III grade.", SCRA_GRADES),
    "oecd": Column("boolean", "Whether the borrower's country is in the OECD."),
    "financial_sector": Column(
        "choice",
        "What kind of financial firm the borrower is.",
        ("regulated", "large", "unregulated"),
    ),
    "qualifying_mdb": Column("boolean", "Whether a development bank is listed for a weight of 0."),
}

# Most registers have none of these, so a run stores each only if one of its files gives it.
OPTIONAL: Columns = {
    "group_turnover": Column("amount", "The group's consolidated annual sales, in euros."),
    "guaranteed_amount": Column("amount", "What a guarantor has undertaken to pay, in euros."),
    "guaranteed_share": Column("rate", "The same, as a share of drawn plus undrawn."),
    "guarantor_id": Column("text", "The guarantor.", reveals="guarantor"),
    "guarantor_type": Column("choice", "What the guarantor is.", COUNTERPARTIES),
    "guarantor_rating": Column("text", "The guarantor's S&P, Fitch or Moody's rating."),
    "guarantor_sovereign_rating": Column("text", "The agency rating of the guarantor's country."),
    "guarantor_scra_grade": Column("choice", "An unrated guarantor bank's grade.", SCRA_GRADES),
    "guarantor_pd": Column("rate", "The bank's own PD of the guarantor."),
    "guarantor_zero_weight": Column("boolean", "Whether the guarantor weighs 0% by law."),
    "collateral_type": Column("choice", "What is pledged.", (*COLLATERAL, OTHER)),
    "collateral_value": Column("amount", "Its value, in euros."),
    "prior_liens": Column("amount", "Others' claims that rank ahead on it, in euros."),
    "reported_rwa": Column(
        "amount", "The bank's own RWA of the facility, in euros. `outside` takes it."
    ),
    "margin": Column("ratio", "A year's income net of funding and costs, as a share of drawn."),
    "zero_weight": Column("boolean", "Whether the borrower weighs 0% by law.", absent="False"),
    "property_use": Column(
        "choice",
        "What the property is for.",
        ("own", "income_producing", "development"),
        absent="`own`",
    ),
    "approach": Column("choice", "The approach that the bank uses.", ("sa", "irb_f", "irb_a")),
    "managed_as": Column("choice", "How the bank manages the loan.", ("retail", "corporate")),
    "pool_class": Column("choice", "The class of a row that is a pool.", ("retail", "corporate")),
    "borrower_count": Column("count", "The borrowers that a pool stands for."),
    "effective_lgd": Column("rate", "The LGD after collateral and floors. IRB takes it as it is."),
    "country": Column("text", "The borrower's country, as its two letters in ISO 3166."),
    "domestic_currency": Column(
        "boolean",
        "Whether it is lent and funded in the currency of the borrower's country.",
        absent="True for euros in the euro area",
    ),
    "income_mismatch": Column(
        "boolean", "Whether an individual's income is in another currency, unhedged."
    ),
    "salary_backed": Column(
        "boolean", "Whether it is repaid from a salary or pension, on the terms of CRR 123."
    ),
    "presold": Column(
        "boolean", "Whether housing under development is pre-sold, on the terms of CRR 126a(2)."
    ),
    "asset_kind": Column("choice", "What the asset is.", ASSET_KINDS, absent="`loan`"),
    "specialised": Column("choice", "The kind of specialised lending.", SPECIALISED),
    "slot": Column("choice", "Its supervisory category in IRB. 5 is default.", SLOTS),
    "high_quality": Column("boolean", "Whether a project or object is of high quality in law."),
    "infrastructure": Column("boolean", "Whether it meets the terms of CRR 501a."),
    "issuer_rating": Column(
        "text", "The issuer's agency rating, where external_rating is for the issue itself."
    ),
    "equity_kind": Column("choice", "The kind of equity.", _EQUITY_KINDS, absent="`unlisted`"),
    "prior_weight": Column(
        "weight", "What the equity weighed on 8 July 2024.", absent="Its weight under `crr`"
    ),
    "fund_weight": Column(
        "weight", "A fund's weight, by what it holds or by its mandate.", absent="1,250%"
    ),
    "fund_third_party": Column("boolean", "Whether a third party worked that weight out."),
    "pool_el": Column("rate", "The yearly loss rate of purchased receivables that have no PD."),
    "dilution_el": Column("rate", "Their yearly loss to dilution.", absent="Immaterial"),
    "stage": Column(
        "choice",
        "Its stage under IFRS 9. 3 is a default, and so is poci unless `defaulted` is false.",
        STAGES,
        absent="From days_past_due and origination_pd",
    ),
    "days_past_due": Column("count", "Over 90 is a default, unless `defaulted` is false."),
    "origination_pd": Column("rate", "The PD when the loan was granted."),
    "interest_rate": Column("ratio", "The effective yearly rate, for discounting.", absent="0"),
    "repayment": Column(
        "choice",
        "How the loan is repaid.",
        ("bullet", "linear", "annuity", "on_demand"),
        absent="`bullet`",
    ),
    "hqla_level": Column(
        "choice",
        "Its level in the liquidity buffer, if it is liquid and not pledged.",
        ("1", "1_covered", "2a", "2b", "non_hqla"),
        absent="Only cash is in the buffer",
    ),
}
REGISTER: Columns = _USUAL | OPTIONAL

# A register needs at least one of these.
GRADES = ("rating", "pd", "external_rating")
# A row that gives one of these needs no grade.
FOR_A_GRADE = ("issuer_rating", "slot", "pool_el")

# No weight rests on these, so they travel as a file's other columns do, under one name.
LABELS: Columns = {
    "sector": Column("text", "The borrower's industry."),
    "region": Column("text", "Where the borrower is."),
}

# As a file has it. The reference date may be a column, though no result holds it.
REGISTER_FILE = Table(
    "One row for each facility.",
    REGISTER | LABELS | {AS_OF: Column("text", "The reference date.")},
    key=("bank_id", "exposure_id"),
    required=("drawn",),
    own=tuple(LABELS),
    one_of=((*GRADES, *FOR_A_GRADE, "asset_kind"),),
)

# Where a row came from.
ORIGIN: Columns = {
    "file": Column("text", "The register file that holds the row.", reveals="file"),
    "line": Column("count", "The row's line, as an editor or spreadsheet shows it."),
    "rating_scale": Column("text", "The scale that `rating` is a grade of."),
}

# Why a row is rejected. All four are null on a sound row.
FAULT: Columns = {
    "field": Column("choice", "The column of the first fault.", reveals="column"),
    "cell": Column("text", "What that column held.", reveals="text"),
    "code": Column("choice", "The kind of the first fault."),
    "reason": Column("text", "All the row's faults, in words.", reveals="text"),
}

# A file's other columns travel under this prefix, so that none can pass for one of ours.
CARRIED = "carried:"

# AnaCredit reports these apart. They are read like any amount, and then added to `provisions`.
OFF_BALANCE_PROVISIONS = "off-balance provisions"
