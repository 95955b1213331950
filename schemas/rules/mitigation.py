"""The sections of a rule set on guarantees and collateral."""

from math import sqrt
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from sme_impact.schemas.rules.figures import Number, Section, Share, Weight, Years

PROPERTY_KINDS = ("residential", "commercial")
BOND_YEARS = (1, 3, 5, 10)  # The upper edges of the haircuts' bands.
Haircuts = Annotated[tuple[Share, ...], Field(min_length=5, max_length=5)]
ByStepOrUnrated = Annotated[tuple[Weight, ...], Field(min_length=7, max_length=7)]


def _markets(given: object) -> object:
    """One may be named alone, and `true` is both."""
    if isinstance(given, bool):
        return PROPERTY_KINDS if given else ()
    return (given,) if isinstance(given, str) else given


Markets = Annotated[tuple[Literal["residential", "commercial"], ...], BeforeValidator(_markets)]


class Mitigation(Section):
    method: Literal["comprehensive", "simple"] | None
    """For financial collateral in SA. With none, no protection counts"""
    cover_of: Literal["ead", "committed"]
    """What guarantees and financial collateral are set against: the EAD, or drawn plus undrawn"""
    liens_after_haircut: bool
    """In IRB, prior liens come off the value after its haircut"""
    loss_test_passed: Markets = ()
    """Let property counts as its owner's own: residential, commercial, or true for both"""


class Collateral(Section):
    holding_days: Number
    """The days to sell collateral. Haircuts are for ten, and grow with the square root"""
    currency: Share
    """The haircut for a currency mismatch"""
    currency_on_physical: bool
    """It applies to receivables, property and goods too"""
    gold: Share
    """The haircut on gold"""
    main_index_equity: Share
    """The haircut on shares in a main index"""
    other_equity: Share
    """The haircut on other listed shares"""
    sovereign_step_1: Haircuts
    """State bonds of step 1, with up to 1, 3, 5, 10 and more years left"""
    sovereign_step_2_3: Haircuts
    """State bonds of steps 2 and 3"""
    sovereign_step_4: Haircuts
    """State bonds of step 4"""
    other_step_1: Haircuts
    """Other bonds of step 1"""
    other_step_2_3: Haircuts
    """Other bonds of steps 2 and 3"""
    simple_floor: Weight
    """Simple method: the lowest weight, but for cash and 0% state bonds in the loan's currency"""
    simple_discount: Share
    """Simple method: taken off the value of those state bonds"""
    simple_equity: Weight
    """Simple method: the weight of shares in a main index"""

    @property
    def scaling(self) -> float:
        return sqrt(self.holding_days / 10)


class Guarantees(Section):
    currency: Share
    """The haircut for a currency mismatch"""
    firm_step: int = Field(ge=1, le=6)
    """The worst step at which a firm may guarantee"""
    firm_pd: Share
    """In IRB, the highest PD at which an unrated firm may"""
    sovereign: ByStepOrUnrated | None = None
    """If the rule set weighs no sovereign borrower: such a guarantor, by step, then unrated"""
    institution: ByStepOrUnrated | None = None
    """The same for banks, public bodies and development banks"""


class Mismatch(Section):
    shortest: Years
    """A protection that ends before its loan counts only with this long left"""
    offset: Years
    """It then counts by (t − offset) / (T − offset)"""
    longest: Years
    """The most years of either that count"""
