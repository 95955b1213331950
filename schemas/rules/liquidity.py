"""The sections of a rule set on the LCR and the NSFR. data/liquidity_items.toml uses their keys."""

from typing import Literal

from sme_impact.schemas.rules.figures import Euros, Section, Share, Weight

# With under six months left, under a year, and longer.
ByTerm = tuple[Share, Share, Share]


class Liquidity(Section):
    lcr: Weight
    """The minimum of the LCR"""
    nsfr: Weight
    """The minimum of the NSFR"""
    inflow_cap: Share
    """The most of the outflows that the register's inflows may offset"""
    low_weight: Weight
    """The highest SA weight of a loan that needs less stable funding"""
    simplified: bool
    """Small banks take the simplified NSFR"""
    simplified_assets: Euros | None
    """The most assets that such a bank has"""


class Hqla(Section):
    """An asset with no haircut is not liquid."""

    level1: Share
    """The haircut on cash, reserves and other level 1 assets"""
    level1_covered: Share
    """That on the best covered bonds"""
    covered_level: Literal["level1", "level2a"]
    """The level that those count in"""
    level2a: Share
    """The haircut on level 2A"""
    level2b: Share
    """That on level 2B's corporate bonds and shares"""
    level2b_rmbs: Share
    """That on its securitised home loans"""
    level2b_covered: Share | None
    """That on its covered bonds"""
    level2b_abs: Share | None
    """That on its securitised SME and consumer loans"""
    least_uncovered: Share
    """The least share of the buffer in level 1 other than covered bonds"""
    least_level1: Share
    """The least share in level 1"""
    most_level2b: Share
    """The most in level 2B"""


class Outflow(Section):
    stable_retail: Share
    """The share of stable retail deposits that leaves in 30 days"""
    other_retail: Share
    """That of other retail deposits"""
    riskier_retail: Share
    """That of riskier ones"""
    operational: Share
    """That of operational deposits"""
    insured_operational: Share
    """That of their insured part"""
    corporate: Share
    """That of other deposits of firms and public bodies"""
    insured_corporate: Share
    """That of their insured part"""
    central_bank: Share
    """That of secured funding from the central bank"""
    other: Share
    """That of anything else that is due"""
    retail_lines: Share
    """The share of committed lines to retail that is drawn in 30 days"""
    corporate_lines: Share
    """That of credit lines to firms and public bodies"""
    liquidity_lines: Share
    """That of their liquidity lines"""
    bank_lines: Share
    """That of lines to banks and other regulated financial firms"""
    financial_lines: Share
    """That of lines to other financial customers"""
    cancellable_lines: Share
    """That of lines that the bank may cancel"""
    guarantees: Share
    """That of guarantees of debt"""
    trade_lines: Share
    """That of letters of credit and performance bonds"""


class Inflow(Section):
    loans: Share
    """The share that counts of principal due from non-financial customers"""
    callable_loans: Share
    """That of their loans with no end date, which the bank may call"""
    trade_loans: Share
    """That of trade finance that is due"""
    other: Share
    """That of what financial customers and securities outside the buffer pay"""


class AvailableFunding(Section):
    stable_retail: ByTerm
    """Stable funding from stable retail deposits: under six months, under a year, and longer"""
    other_retail: ByTerm
    """From other retail deposits"""
    corporate: ByTerm
    """From firms, public bodies and operational deposits"""
    other: ByTerm
    """From all else. Capital with no maturity counts as longer"""


class RequiredFunding(Section):
    cash: Share
    """The stable funding that cash and reserves need"""
    level1: Share
    """What other level 1 assets need"""
    level1_covered: Share
    """What the best covered bonds need"""
    level2a: Share
    """What level 2A needs"""
    level2b: Share
    """What level 2B's corporate bonds and shares need"""
    level2b_rmbs: Share
    """What its securitised home loans need"""
    level2b_covered: Share | None
    """What its covered bonds need"""
    level2b_abs: Share | None
    """What its securitised SME and consumer loans need"""
    loans: ByTerm
    """What loans to non-financial customers need: under six months, under a year, and longer"""
    low_risk_loans: ByTerm
    """What those with a low weight need"""
    trade_loans: ByTerm
    """What trade finance needs"""
    financial_loans: ByTerm
    """What unsecured loans to financial customers need"""
    secured_level1: ByTerm
    """What those against level 1 assets need"""
    secured: ByTerm
    """What those against other collateral need"""
    securities: ByTerm
    """What other securities, listed shares and commodities need"""
    nonperforming: Share
    """What loans in default need"""
    other: ByTerm
    """What all other assets need"""
    encumbered: ByTerm
    """The least that a pledged asset needs, by the time that it stays pledged"""
    committed: Share
    """What undrawn committed lines need"""
    trade_lines: ByTerm
    """What letters of credit and performance bonds need"""
    contingent: Share
    """What cancellable lines and guarantees of debt need"""
