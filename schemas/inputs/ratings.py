"""Rating scales: what a grade says of a borrower."""

from pydantic import BaseModel, ConfigDict, Field

from sme_impact.schemas.table import Column, Table

DEFAULT_SCALE = "study"

SCALE_FILE = Table(
    "One row for each grade, from best to worst.",
    {
        "rating": Column("text", "The grade."),
        "pd": Column("rate", "Its probability of default."),
        "step": Column("count", "Its credit quality step, from 1 to 6."),
    },
    key=("rating",),
    required=("rating",),
)


class Grade(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    pd: float | None = Field(None, ge=0, le=1)
    step: int | None = Field(None, ge=1, le=6)

    @property
    def defaulted(self) -> bool:
        return self.pd == 1


class RatingScale(BaseModel):
    """Grades run from best to worst. A grade whose PD is 1 means default."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    source: str = ""
    grades: dict[str, Grade] = Field(min_length=1)


# The default symbols of S&P (SD, D) and Fitch (RD, D). They give a step and nothing else: only
# `defaulted`, a PD of 1 or a grade of default puts a facility in default.
_SYMBOLS_BY_STEP = (
    "AAA AA+ AA AA- Aaa Aa1 Aa2 Aa3",
    "A+ A A- A1 A2 A3",
    "BBB+ BBB BBB- Baa1 Baa2 Baa3",
    "BB+ BB BB- Ba1 Ba2 Ba3",
    "B+ B B- B1 B2 B3",
    "CCC+ CCC CCC- CC C SD RD D Caa1 Caa2 Caa3 Ca",
)

# The credit quality step of each long-term symbol of S&P, Fitch and Moody's.
AGENCY_STEPS: dict[str, int] = {
    symbol: step
    for step, symbols in enumerate(_SYMBOLS_BY_STEP, start=1)
    for symbol in symbols.split()
}
