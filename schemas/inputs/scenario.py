"""A stress scenario: the shocks, and the slice of the register that they hit."""

from collections.abc import Collection, Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from sme_impact.schemas.inputs.register import COLLATERAL, COUNTERPARTIES, FINANCIAL, PROPERTY
from sme_impact.schemas.rules.figures import Section, Share

Whole = Annotated[int, Field(ge=0, le=10**9, strict=True)]


def _require_known(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{name!r} is not one of {', '.join(known)}")


def as_texts(values: Any) -> list[str]:
    """TOML reads the grade 37 as a number, and one value needs no brackets."""
    listed = values if isinstance(values, list | tuple) else [values]
    return [str(value).lower() if isinstance(value, bool) else str(value) for value in listed]


# What a cut may name. A later one overrides an earlier one for its own types.
CUTS: dict[str, tuple[str, ...]] = {"all": COLLATERAL, "financial": FINANCIAL, "property": PROPERTY}
CUTS |= {name: (name,) for name in COLLATERAL}
GUARANTORS = ("all", *COUNTERPARTIES)


class Scenario(Section):
    """Shocks apply in this order. The default of each changes nothing."""

    title: str = ""
    drawdown: Share = 0
    downgrade: Whole = 0
    default_largest: Whole = 0
    collateral_cut: dict[str, Share] = Field(default_factory=dict)
    withdraw_guarantees: Annotated[list[str], BeforeValidator(as_texts)] = Field(
        default_factory=list
    )
    lgd_add: Share = 0
    downturn: float = Field(0, strict=True)
    pd_multiplier: float = Field(1, strict=True)
    where: dict[str, Annotated[list[str], BeforeValidator(as_texts), Field(min_length=1)]] = Field(
        default_factory=dict
    )

    @field_validator("collateral_cut", mode="before")
    @classmethod
    def _by_kind(cls, cuts: Any) -> Any:
        cuts = cuts if isinstance(cuts, dict) else {"all": cuts} if cuts else {}
        _require_known(cuts, CUTS)
        return cuts

    @field_validator("withdraw_guarantees")
    @classmethod
    def _of_guarantors(cls, kinds: list[str]) -> list[str]:
        _require_known(kinds, GUARANTORS)
        return kinds

    @field_validator("downturn")
    @classmethod
    def _a_bad_year(cls, quantile: float) -> float:
        if quantile != 0 and not 0.5 < quantile < 1:
            raise ValueError("give a quantile between 0.5 and 1, such as 0.96 for 1 year in 25")
        return quantile

    @field_validator("pd_multiplier")
    @classmethod
    def _positive(cls, multiplier: float) -> float:
        if multiplier <= 0:
            raise ValueError("give a number above 0: 1 changes nothing, and 2 doubles each PD")
        return multiplier

    @property
    def shocks(self) -> dict[str, Any]:
        """Those that change something."""
        return self.model_dump(exclude_defaults=True, include=set(SHOCKS))

    @property
    def moves_pd(self) -> bool:
        return bool(self.downgrade or self.downturn or self.pd_multiplier != 1)

    @property
    def moves_exposure_or_cover(self) -> bool:
        return bool(self.drawdown or self.collateral_cut or self.withdraw_guarantees)


SHOCKS = tuple(name for name in Scenario.model_fields if name not in ("title", "where"))

# A sweep of this sets every loan's LGD, which is the study's own sensitivity.
EVERY_LGD = "lgd"
