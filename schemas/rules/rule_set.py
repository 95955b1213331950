"""A rule set: every figure of the law, the assumptions for missing data, and their sources.

A figure's key is `section.name`, and its docstring is the meaning that `rules NAME` prints.
A new key has no default, so that no rule file gets a reading that it did not choose. Manifests
store rule sets: `flows/warehouse/old_formats/rules.py` supplies the key to earlier runs.
"""

import ast
import inspect
from datetime import date
from functools import cache
from itertools import pairwise
from typing import Any, Literal, Self, get_args

from pydantic import Field, model_validator

from sme_impact.schemas.rules import assets, credit
from sme_impact.schemas.rules.figures import Section, Share, Years, in_force, lasts
from sme_impact.schemas.rules.irb import NO_LGD_FLOOR, Correlations, Irb, LgdFloor
from sme_impact.schemas.rules.liquidity import (
    AvailableFunding,
    Hqla,
    Inflow,
    Liquidity,
    Outflow,
    RequiredFunding,
)
from sme_impact.schemas.rules.market import Market, MarketModel
from sme_impact.schemas.rules.mitigation import (
    PROPERTY_KINDS,
    Collateral,
    Guarantees,
    Mismatch,
    Mitigation,
)
from sme_impact.schemas.rules.solvency import Capital, Operational, OutputFloor


class Assumptions(Section):
    """Not law: what stands in for an empty cell."""

    retail_lgd: Share | None = None
    """The LGD of a retail loan that gives none"""
    corporate_lgd: Share | None = None
    """The IRB-A LGD of any other loan that gives none"""
    maturity: Years | None = None
    """The maturity of a loan that gives none"""
    oecd: bool = True
    """A sovereign, bank or public body is in the OECD unless its row says otherwise"""
    scra_grade: Literal["A", "B", "C"] = "C"
    """The grade of an unrated bank that has none"""
    group_turnover: Literal["highest", "sum"] = "highest"
    """The turnover of a group that gives none: its largest member's, or all its members'"""


class RuleSet(Section):
    """Without `sa`, SA carries the Basel I figures; without `irb`, IRB carries those of SA."""

    name: str = Field(min_length=1)
    title: str = ""

    retail: credit.Retail
    sme: credit.Sme
    sa: credit.Standardised | None = None
    ccf_sa: credit.Conversion | None = None
    residential: credit.Mortgage | None = None
    commercial: credit.Mortgage | None = None
    residential_income: credit.Mortgage | None = None
    commercial_income: credit.Mortgage | None = None
    sovereign: credit.Sovereign | None = None
    bank: credit.Bank | None = None
    public_sector: credit.PublicSector | None = None
    regional_government: credit.RegionalGovernment | None = None
    development_bank: credit.DevelopmentBank | None = None
    specialised: assets.Specialised | None = None
    slotting: assets.Slotting | None = None
    receivables: assets.Receivables | None = None
    covered_bond: assets.CoveredBond | None = None
    equity: assets.Equity | None = None
    fund: assets.Fund | None = None
    other_items: assets.OtherItems | None = None
    irb: Irb | None = None
    correlation: Correlations | None = None
    ccf_irb: credit.Conversion | None = None
    lgd_floor: LgdFloor = NO_LGD_FLOOR
    supporting_factor: credit.SupportingFactor | None = None
    infrastructure: assets.Infrastructure | None = None
    mitigation: Mitigation
    collateral: Collateral | None = None
    guarantees: Guarantees | None = None
    mismatch: Mismatch | None = None
    basel1: credit.Basel1
    ccf_basel1: credit.Conversion
    capital: Capital
    operational: Operational | None = None
    output_floor: OutputFloor | None = None
    market: Market
    market_model: MarketModel | None = None
    liquidity: Liquidity | None = None
    hqla: Hqla | None = None
    outflow: Outflow | None = None
    inflow: Inflow | None = None
    asf: AvailableFunding | None = None
    rsf: RequiredFunding | None = None
    asf_simplified: AvailableFunding | None = None
    rsf_simplified: RequiredFunding | None = None
    assumptions: Assumptions = Assumptions()

    sources: dict[str, str] = Field(default_factory=dict)
    overrides: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for section, needs in _NEEDS.items():
            if self.figure(section) not in (None, NO_LGD_FLOOR):
                lacking = [key for key in needs if self.figure(key) is None]
                if lacking:
                    raise ValueError(f"`{section}` has no effect without {', '.join(lacking)}")
        return self

    def figure(self, key: str) -> Any:
        """The figure or section under `key`, or None where the rule set has no such rule."""
        section, _, name = key.partition(".")
        found = getattr(self, section)
        return getattr(found, name) if name and found is not None else found

    def has_figures_of(self, other: "RuleSet") -> bool:
        """Whatever their names and sources."""
        words = {"name", "title", "sources", "overrides"}
        return self.model_dump(exclude=words) == other.model_dump(exclude=words)

    def cite(self, key: str) -> str:
        if key not in KEYS:
            raise KeyError(key)
        return self.sources.get(key, f"Not set by {self.name}.")

    def without_retail(self) -> Self:
        """Under which every firm is corporate, however little it owes."""
        retail = self.retail.model_copy(update={"limit": -1, "granularity": False})
        return self.model_copy(update={"retail": retail})

    @property
    def mortgage_kinds(self) -> list[str]:
        """The kinds of property whose mortgages it weighs."""
        return [kind for kind in PROPERTY_KINDS if self.sa is None or self.figure(kind)]

    @property
    def covers_expected_loss(self) -> bool:
        """False where expected loss must be added to capital to compare it with CP3's."""
        return self.irb is None or self.irb.covers_el

    @property
    def needs_bank_totals(self) -> bool:
        floors = self.lgd_floor.residential_average, self.lgd_floor.commercial_average
        return self.retail.granularity or any(floors)

    @property
    def has_transitions(self) -> bool:
        """Whether any figure depends on the reference date."""
        floor = self.output_floor
        is_phased = floor and (
            isinstance(floor.share, dict) or floor.cap_until or floor.unrated_until
        )
        is_scaled = any(isinstance(figure, dict) for _, figure in self.market)
        return bool(is_phased or is_scaled or self.loan_transitions(None))

    def loan_transitions(self, at: date | None) -> dict[str, float]:
        """By key, the phased figures that weigh loans and other assets, as they stand on a date."""
        figures = {key: self.figure(key) for key in KEYS if key.startswith(_MAY_BE_PHASED)}
        found = {key: in_force(each, at) for key, each in figures.items() if isinstance(each, dict)}
        if until := self.figure("equity.prior_until"):
            found["equity.prior_until"] = lasts(until, at)
        return found


_MAY_BE_PHASED = ("ccf_", "equity.", "specialised.", "lgd_floor.specialised")
_ASSUMED_IN_IRB = ("assumptions.retail_lgd", "assumptions.corporate_lgd", "assumptions.maturity")
_NEEDS = {
    "sa": ("ccf_sa",),
    "irb": ("sa", "correlation", "ccf_irb", *_ASSUMED_IN_IRB),
    **dict.fromkeys(("ccf_sa", "residential", "commercial", "sovereign", "bank"), ("sa",)),
    **dict.fromkeys(("public_sector", "development_bank", "supporting_factor"), ("sa",)),
    **dict.fromkeys(("correlation", "ccf_irb", "lgd_floor"), ("irb",)),
    "liquidity": ("hqla", "outflow", "inflow", "asf", "rsf"),
    "liquidity.simplified_assets": ("asf_simplified", "rsf_simplified"),
}

_SECTIONS = {
    section: model
    for section, field in RuleSet.model_fields.items()
    for model in get_args(field.annotation) or (field.annotation,)
    if isinstance(model, type) and issubclass(model, Section)
}
# In the order shown.
KEYS = [f"{section}.{name}" for section, model in _SECTIONS.items() for name in model.model_fields]


def may_be_none(key: str) -> bool:
    """Whether a rule set can be without this figure or section."""
    section, _, name = key.partition(".")
    field = _SECTIONS[section].model_fields[name] if name else RuleSet.model_fields[section]
    return type(None) in get_args(field.annotation)


@cache
def meanings() -> dict[str, str]:
    """Each key's docstring. Pydantic could read them too, but would at the start of every run."""
    found = dict.fromkeys(KEYS, "")
    parsed = cache(lambda module: ast.parse(inspect.getsource(module)).body)
    for section, model in _SECTIONS.items():
        for owner in (each for each in reversed(model.__mro__) if issubclass(each, Section)):
            body = parsed(inspect.getmodule(owner))
            [declared] = (node for node in body if getattr(node, "name", "") == owner.__name__)
            for pair in pairwise(ast.iter_child_nodes(declared)):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[f"{section}.{name}"] = inspect.cleandoc(text)
    return found
