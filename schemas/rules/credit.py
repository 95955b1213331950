"""The sections of a rule set that class a loan and give its standardised weight."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sme_impact.schemas.rules.figures import Euros, Factor, Phased, Section, Share, Weight, Years

Steps = Annotated[tuple[Weight, ...], Field(min_length=6, max_length=6)]
ScraWeights = Annotated[tuple[Weight, ...], Field(min_length=3, max_length=3)]


class Retail(Section):
    limit: Euros
    """The most that a retail borrower or group may owe one bank"""
    counts: Literal["drawn", "exposure", "converted", "committed"]
    """Undrawn counts: not (drawn), half (exposure), as in SA (converted), all (committed)"""
    counts_homes: bool
    """Residential mortgages count towards the limit"""
    counts_above_value: bool
    """If they do not, what exceeds the property's value still does"""
    counts_unvalued: bool
    """If they do not, one with no property value still does"""
    counts_unsecured: bool
    """If they do not, in SA all that does not earn a home's weight still does"""
    irb_counts_homes: bool
    """In IRB, a firm's residential mortgages count in any case"""
    smes_only: bool
    """A firm known to be larger than an SME is never retail"""
    granularity: bool = False
    """Apply the granularity test"""
    granularity_share: Share = 0.002
    """The largest share of a bank's retail book that passes that test"""
    irb_granularity: bool
    """That test decides the IRB class too"""
    default_spreads: bool
    """Outside retail, the default of one loan is that of all the borrower's loans"""


class Sme(Section):
    turnover: Euros
    """The turnover that bounds an SME"""
    inclusive: bool
    """A firm exactly at that bound is an SME"""


class Conversion(Section):
    over_one_year: Phased
    """Conversion of a commitment of over a year"""
    up_to_one_year: Phased
    """Conversion of a commitment of up to a year"""
    cancellable: Phased
    """Conversion of a commitment that the bank may cancel at any time"""
    guarantee: Phased
    """Conversion of a guarantee of debt"""
    performance_bond: Phased
    """Conversion of a performance bond"""
    trade: Phased
    """Conversion of a short trade letter of credit"""


class Basel1(Section):
    other: Weight
    """Firms, individuals and whatever has no lower weight"""
    residential: Weight
    """Residential mortgages, up to the property's value where that is given"""
    sovereign: Weight
    """OECD sovereigns"""
    bank: Weight
    """OECD banks, and short claims on other banks"""
    short_term: Years
    """The longest remaining maturity of such a short claim"""
    public_sector: Weight
    """OECD public bodies and regional governments"""
    development_bank: Weight
    """Development banks"""
    cash: Weight
    """Cash and gold"""
    cash_in_collection: Weight
    """Cash in the process of collection"""


class Standardised(Section):
    retail: Weight
    """Retail"""
    transactor: Weight | None = None
    """Retail lines that are repaid in full each period"""
    salary_backed: Weight | None
    """Retail loans that are repaid by deduction from a salary or pension"""
    salary_term: Years | None
    """The longest original maturity of such a loan"""
    mismatch: Factor | None
    """Multiplies the weight of an individual whose income is in another currency, unhedged"""
    mismatch_cap: Weight | None
    """The most that this raises a weight to"""
    individual: Weight | None = None
    """Individuals above the retail limit. Without it, individuals are out of scope"""
    individuals_are_retail: bool
    """Those individuals stay in the retail class, at that weight"""
    corporate: Steps
    """Firms, by step 1 to 6"""
    unrated: Weight
    """Unrated firms"""
    unrated_sme: Weight | None = None
    """Unrated SMEs that are not retail"""
    sovereign_floor: tuple[Literal["firm", "bank"], ...] = ()
    """Unrated borrowers that never weigh less than their country"""
    subordinated: Weight | None = None
    """Subordinated debt, which gets no supporting factor"""
    zero_weight: Weight | None
    """Borrowers and guarantors that the register says weigh 0% by law, in IRB too"""
    development: Weight | None
    """Loans for land and development, which get no supporting factor"""
    presold: Weight | None
    """Those for housing that is pre-sold, or has much of the borrower's own equity"""
    income_producing: Weight | None
    """Loans repaid from a property's rent, where that property earns no weight of its own"""
    let_homes: Annotated[int, Field(ge=1, le=1000)] | None
    """An individual's let home counts as its own, if it has mortgaged at most so many properties"""
    mortgage_individual: Weight | None = None
    """An individual's own weight, where a mortgage rule calls for it"""
    mortgage_sme: Weight | None = None
    """An SME's own weight, where a mortgage rule calls for it"""
    net_of_provisions: bool = False
    """Specific provisions reduce the exposure"""
    default: Weight
    """In default"""
    default_by_loan: bool
    """That weight is for the loan that is past due, and not for its borrower's others"""
    default_retail: Weight | None = None
    """Retail in default"""
    default_provisioned: Weight | None = None
    """In default and well provisioned"""
    provisioned_share: Share = 0.2
    """The provisions from which a loan is well provisioned"""
    provisioned_of: Literal["drawn", "unsecured"] = "drawn"
    """What that is a share of, before provisions: drawn, or the EAD's unsecured part"""


class Mortgage(Section):
    method: Literal["flat", "split", "whole", "bands"]
    """flat: any loan; split: the part within ltv; whole: a loan within ltv; bands: by LTV"""
    weight: Weight | None = None
    """The secured weight. As a rule, the borrower's own if that is lower"""
    ltv: Share | None = None
    """The share of the property's value that earns the secured weight"""
    fully_secured: bool
    """Under `flat`, where the property's value is given, only the part within it is secured"""
    bands: tuple[Factor, ...] = ()
    """The upper edge of each loan-to-value band"""
    band_weights: tuple[Weight, ...] = ()
    """The weight of each band, then of loans above the last"""
    junior: Factor | None
    """Behind a prior lien, multiplies all but the first band's, up to the unsecured weight"""
    default: Weight | None = None
    """In default"""
    default_split: bool
    """Only the part within ltv earns that weight in default"""
    default_needs_value: bool
    """Only a loan with a property value earns that weight in default"""

    @model_validator(mode="before")
    @classmethod
    def _only_where_they_apply(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A file need not give a key that its method never reads."""
        unread: dict[str, Any] = {}
        if given.get("method") != "flat":
            unread["fully_secured"] = False
        if given.get("method") != "bands":
            unread["junior"] = None
        if given.get("default") is None or given.get("method") != "split":
            unread["default_split"] = False
        if given.get("default") is None or given.get("default_split"):
            unread["default_needs_value"] = False
        return unread | given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        own = {"flat": ["weight"], "bands": ["bands", "band_weights"]}
        used = own.get(self.method, ["weight", "ltv"])
        for name in ("weight", "ltv", "bands", "band_weights"):
            if (getattr(self, name) not in (None, ())) != (name in used):
                raise ValueError(
                    f"the method {self.method} takes {' and '.join(used)}, and no others: "
                    + (f"give `{name}`" if name in used else f'set `{name}` to "none"')
                )
        if self.bands and self.band_weights:
            if list(self.bands) != sorted(set(self.bands)):
                raise ValueError("give `bands` in rising order")
            if len(self.band_weights) != len(self.bands) + 1:
                raise ValueError("give one more of `band_weights` than of `bands`")
        if self.default_split and self.method != "split":
            raise ValueError("`default_split` needs the method split")
        return self


class Sovereign(Section):
    rated: Steps
    """By step 1 to 6"""
    unrated: Weight
    """Unrated"""


class Institution(Section):
    option: Literal[1, 2] = 2
    """1: weighted by the country's rating; 2: by its own"""
    rated: Steps
    """By its own step, 1 to 6"""
    unrated: Weight | None = None
    """Unrated. Without it, the grade or else the country decides"""
    by_country: Steps | None = None
    """By its country's step, 1 to 6"""
    country_unrated: Weight | None = None
    """Where the country decides and is unrated"""

    @property
    def weighs_unrated(self) -> bool:
        return self.unrated is not None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        by_country = self.option == 1 or not self.weighs_unrated
        if by_country and (self.by_country is None or self.country_unrated is None):
            raise ValueError(
                "weighing by the country's rating needs `by_country` and `country_unrated`, "
                "which this rule set lacks"
            )
        return self


class Bank(Institution):
    short_term: Years = 0.25
    """The longest maturity of a short claim"""
    short_by: Literal["original_maturity", "maturity"] = "original_maturity"
    """The maturity that makes a claim on a rated bank short"""
    short_rated: Steps | None = None
    """Short claims, by step 1 to 6"""
    short_unrated: Weight | None = None
    """Short claims on unrated banks"""
    scra: ScraWeights | None = None
    """Unrated banks of grade A, B and C"""
    short_scra: ScraWeights | None = None
    """Short claims on those"""

    @property
    def weighs_unrated(self) -> bool:
        return self.unrated is not None or self.scra is not None


class PublicSector(Institution):
    short_term: Years | None
    """The longest original maturity of a short claim"""
    short: Weight | None
    """Short claims"""
    equivalent: tuple[str, ...] | None
    """The countries outside the EU whose public bodies take these weights. Without it, all"""
    elsewhere: Weight | None
    """The public bodies of other countries"""


class RegionalGovernment(Institution):
    domestic: Weight | None
    """In the EU, lent and funded in its own currency"""


class DevelopmentBank(Institution):
    qualifying: Weight
    """Those listed as qualifying"""


class SupportingFactor(Section):
    below: Share
    """The SME supporting factor on what is owed up to the threshold"""
    above: Share
    """The factor on the rest"""
    threshold: Euros
    """That threshold"""
    development: bool
    """In IRB, loans for land and development get it too"""
