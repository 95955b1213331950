"""The sections of a rule set for what is not a plain loan. Without one, its class has no weight."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sme_impact.schemas.rules.credit import Steps
from sme_impact.schemas.rules.figures import Factor, PhasedWeight, Section, Share, Weight, Years

SlotWeights = Annotated[tuple[Weight, ...], Field(min_length=5, max_length=5)]
SlotLosses = Annotated[tuple[Share, ...], Field(min_length=5, max_length=5)]


class Specialised(Section):
    """In SA. Without it, such a loan is corporate."""

    rated: Steps
    """Where the loan itself is rated, by step 1 to 6"""
    project_construction: Weight
    """A project that is not yet operating"""
    project: Weight
    """A project that is operating"""
    project_high_quality: Weight
    """The same, if it is of high quality and gets no infrastructure factor"""
    object: Weight
    """Object finance"""
    object_high_quality: PhasedWeight
    """The same, if it is of high quality and gets no infrastructure factor"""
    commodity: Weight
    """Commodity finance"""


class Slotting(Section):
    weights: SlotWeights
    """IRB: specialised lending, by slot 1 to 5"""
    losses: SlotLosses
    """Its expected loss, by slot"""
    short_term: Years
    """A loan with less than this left is short"""
    short_weights: SlotWeights
    """The weights of short loans"""
    short_losses: SlotLosses
    """Their expected loss"""


class Infrastructure(Section):
    factor: Share
    """Multiplies the weight of a performing, senior, corporate loan for infrastructure"""


class Receivables(Section):
    lgd: Annotated[Share, Field(gt=0)]
    """IRB: senior purchased corporate receivables with no PD. Their PD is pool_el over this"""
    lgd_subordinated: Annotated[Share, Field(gt=0)]
    """The same, if they are subordinated"""
    dilution_lgd: Share
    """The LGD of dilution, whose PD is dilution_el"""


class CoveredBond(Section):
    rated: Steps
    """Where the bond itself is rated, by step 1 to 6"""
    issuers: Annotated[tuple[Weight, ...], Field(min_length=1)]
    """The weights that an issuer may have, in rising order. One between two counts as the higher"""
    unrated: tuple[Weight, ...]
    """An unrated bond's weight, for each of those"""
    lgd: Share | None
    """IRB-F: its LGD. Without it, that of its issuer"""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if list(self.issuers) != sorted(self.issuers) or len(self.issuers) != len(self.unrated):
            raise ValueError("give `issuers` in rising order, and one of `unrated` for each")
        return self


class Equity(Section):
    general: PhasedWeight
    """Equity that has no weight of its own below"""
    speculative: PhasedWeight
    """Unlisted, and held for quick resale or as venture capital"""
    private_diversified: Weight | None
    """Private equity in a diversified portfolio"""
    programme: Weight | None
    """Held under an approved public programme, in IRB too"""
    central_bank: Weight | None
    """Shares of a central bank, in IRB too"""
    significant: Weight | None
    """Significant holdings in financial firms that are not deducted, in IRB too"""
    simple_weights: tuple[Weight, Weight, Weight] | None
    """IRB: diversified private, listed and other equity. Without it, IRB takes SA's weight"""
    simple_losses: tuple[Share, Share, Share] | None
    """Their expected loss"""
    takes_prior: bool
    """In IRB, a row's prior_weight replaces those weights"""
    prior_until: Annotated[int, Field(ge=1988, le=2200)] | None
    """The last year in which the prior weight is a floor. Strategic equity keeps it for good"""
    prior_cap: Weight | None
    """The most that this floor is in SA, for equity that is not speculative"""
    prior_weights: tuple[Weight, Weight] | None
    """In SA, the prior weight of a row that gives none: in general, and of private equity"""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for names in (
            ("simple_weights", "simple_losses"),
            ("prior_until", "prior_cap", "prior_weights"),
        ):
            if len({getattr(self, name) is None for name in names}) > 1:
                raise ValueError(f"give all of {', '.join(names)}, or none")
        return self


class Fund(Section):
    fallback: Weight
    """A fund with no fund_weight, and the most that any weighs"""
    third_party: Factor
    """Multiplies a fund_weight that a third party worked out"""


class OtherItems(Section):
    cash: Weight
    """Cash"""
    gold: Weight
    """Gold that is held against gold liabilities"""
    cash_in_collection: Weight
    """Cash in the process of collection"""
    irb_cash_in_collection: Weight
    """The same, in IRB"""
    other: Weight
    """Premises, prepayments and the residual value of leased assets"""
    lease_by_years: bool
    """A residual value's weight is divided by the whole years that its lease has left"""
