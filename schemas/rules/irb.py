"""The sections of a rule set for the internal-ratings approaches."""

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from sme_impact.schemas.rules.figures import (
    Euros,
    Factor,
    Number,
    Phased,
    Section,
    Share,
    Years,
    within,
)

Correlation = Annotated[float, within(0, 0.99, "a fraction from 0 to 0.99")]
Confidence = Annotated[float, within(0.9, 0.999999, "a fraction from 0.9 to 0.999999")]
Commitment = Literal[
    "over_one_year", "up_to_one_year", "cancellable", "guarantee", "performance_bond", "trade"
]
Mortgages = Literal["individuals_homes", "homes", "any_property"]


class Irb(Section):
    confidence: Confidence
    """The quantile of the worst-case default rate"""
    covers_el: bool
    """Capital covers expected loss too, and defaults go through the formulas"""
    retail_el_offset: Share = 0
    """Where it does, the share of retail expected loss left to future income"""
    scaling: Factor = 1
    """Multiplies every IRB weight"""
    scales_defaults: bool = True
    """The scaling applies in default too"""
    scales_tables: bool
    """The scaling applies to slots and to equity too"""
    pd_floor: Share
    """The lowest PD"""
    pd_floor_revolving: Share | None = None
    """The lowest PD of qualifying revolving lines, transactors apart"""
    pd_floor_sovereign: Share = 0
    """The lowest PD of sovereigns and qualifying development banks"""
    pd_floor_public_sector: Share | None = None
    """The lowest PD of public bodies and regional governments"""
    revolving_limit: Euros | None = None
    """The most that an individual's cancellable revolving lines may total and still qualify"""
    mortgage_class: Mortgages
    """The retail loans that are in the class of mortgages, and have its floor on the LGD"""
    lgd: Share
    """IRB-F: senior claims"""
    lgd_financial: Share | None = None
    """IRB-F: senior claims on financial firms, banks and the public sector"""
    lgd_subordinated: Share
    """IRB-F: subordinated claims"""
    lgd_secured: Share | None = None
    """IRB-F: the part of a senior claim secured on property"""
    lgd_secured_subordinated: Share | None = None
    """IRB-F: the part of a subordinated claim secured on property"""
    lgd_receivables: Share | None
    """IRB-F: the part of a senior claim secured on receivables"""
    lgd_receivables_subordinated: Share | None
    """IRB-F: the same part of a subordinated claim"""
    lgd_physical: Share | None
    """IRB-F: the part of a senior claim secured on other physical goods"""
    lgd_physical_subordinated: Share | None
    """IRB-F: the same part of a subordinated claim"""
    haircut: Share = 0
    """Taken off the value of property, receivables and goods"""
    receivables_cover: Factor
    """The receivables that secure one euro"""
    full_cover: Factor = 1
    """The value of property or goods that secures one euro"""
    min_cover: Share = 0
    """The value, as a share of the exposure, below which property and goods are ignored"""
    cover_of: Literal["ead", "committed"] = "ead"
    """What such collateral is set against: the EAD, or drawn plus all of undrawn"""
    maturity: Years | None = None
    """IRB-F: the fixed maturity. Without it, the row's own"""
    maturity_min: Years
    """The shortest maturity counted"""
    maturity_max: Years
    """The longest maturity counted"""
    b_intercept: Share
    """b = (b_intercept − b_slope × ln PD)²"""
    b_slope: Share
    """See b_intercept"""
    own_ccf: tuple[Commitment, ...] = ()
    """The commitments that take the bank's own factor, in IRB-A and retail"""
    own_ccf_revolving_only: bool = False
    """Only revolving products do"""
    own_ccf_floor: Share = 0
    """The lowest own factor, as a share of the SA factor"""
    barred: tuple[Literal["bank", "public_sector", "development_bank", "financial"], ...] = ()
    """Borrowers for which IRB-A is not allowed. Regional governments go with public bodies"""
    barred_turnover: Euros | None = None
    """The turnover above which IRB-A is not allowed"""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.maturity_min > self.maturity_max:
            raise ValueError("`maturity_min` must not exceed `maturity_max`")
        if self.retail_el_offset and not self.covers_el:
            raise ValueError("`retail_el_offset` has no effect unless `covers_el` is true")
        return self


class Correlations(Section):
    corporate_min: Correlation
    """Corporate R at a PD of 1"""
    corporate_max: Correlation
    """Corporate R at a PD of 0"""
    corporate_decay: Number
    """How fast corporate R falls with the PD"""
    size_relief: Correlation
    """Taken off R for the smallest firms"""
    size_min: Euros
    """The turnover up to which that relief is whole"""
    size_max: Euros
    """The turnover at which it ends"""
    financial: Factor | None = None
    """Multiplies R for large or unregulated financial firms"""
    retail_min: Correlation
    """Retail R at a PD of 1"""
    retail_max: Correlation
    """Retail R at a PD of 0"""
    retail_decay: Number
    """How fast retail R falls with the PD"""
    revolving: Correlation | None = None
    """R of qualifying revolving lines"""
    mortgage: Correlation | None = None
    """R of retail mortgages"""
    mortgage_for: Mortgages = "individuals_homes"
    """The retail loans that have that R"""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        ends = (self.corporate_min, self.corporate_max)
        if self.size_min >= self.size_max:
            raise ValueError("`size_min` must be below `size_max`")
        if self.size_relief > min(ends):
            raise ValueError("`size_relief` would take the corporate correlation below 0")
        if max(ends) * (self.financial or 1) >= 1:
            raise ValueError("`financial` would take the corporate correlation to 1 or more")
        return self


class LgdFloor(Section):
    corporate: Share | None = None
    """The lowest own LGD of unsecured corporate loans"""
    public_sector: Share | None = None
    """The lowest own LGD of public bodies and regional governments"""
    specialised: Phased | None
    """Multiplies the floors of specialised lending"""
    retail: Share | None = None
    """The lowest own LGD of other unsecured retail loans"""
    secured: Share | None = None
    """The lowest own LGD of their part secured on property"""
    financial: Share | None
    """The lowest own LGD of their part secured on financial collateral"""
    receivables: Share | None
    """The lowest own LGD of their part secured on receivables"""
    physical: Share | None
    """The lowest own LGD of their part secured on other physical goods"""
    revolving: Share | None = None
    """The lowest own LGD of qualifying revolving lines"""
    mortgage: Share | None = None
    """The lowest own LGD of retail mortgages"""
    residential_average: Share | None = None
    """The lowest average LGD of a bank's retail residential mortgages"""
    commercial_average: Share | None = None
    """The lowest average LGD of a bank's retail commercial mortgages"""

    @model_validator(mode="before")
    @classmethod
    def _only_where_they_apply(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A file whose floors take no account of collateral need not give one for each kind."""
        kinds = ("financial", "receivables", "physical", "specialised")
        return dict.fromkeys(kinds if given.get("secured") is None else ()) | given


NO_LGD_FLOOR = LgdFloor.model_validate({})
