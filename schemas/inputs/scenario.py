"""A stress scenario: the shocks, and the slice of the register that they hit."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from sme_impact.schemas.rules.figures import Section, Share

Whole = Annotated[int, Field(ge=0, le=10**9, strict=True)]


def _as_texts(values: Any) -> list[str]:
    """TOML reads the grade 37 as a number, and one value needs no brackets."""
    listed = values if isinstance(values, list | tuple) else [values]
    return [str(value).lower() if isinstance(value, bool) else str(value) for value in listed]


class Scenario(Section):
    """Shocks apply in this order. The default of each changes nothing."""

    title: str = ""
    drawdown: Share = 0
    downgrade: Whole = 0
    default_largest: Whole = 0
    lgd_add: Share = 0
    downturn: float = Field(0, strict=True)
    pd_multiplier: float = Field(1, strict=True)
    where: dict[str, Annotated[list[str], BeforeValidator(_as_texts), Field(min_length=1)]] = Field(
        default_factory=dict
    )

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
    def shocks(self) -> dict[str, float]:
        """Those that change something."""
        return self.model_dump(exclude_defaults=True, include=set(SHOCKS))


SHOCKS = tuple(name for name in Scenario.model_fields if name not in ("title", "where"))

# A sweep of this sets every loan's LGD, which is the study's own sensitivity.
EVERY_LGD = "lgd"
