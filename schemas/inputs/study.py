"""The study's published tables. Shares and weights are percentages, as printed."""

from itertools import pairwise

from pydantic import BaseModel, ConfigDict


class Study(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    exposures: int
    total: int
    smallest: int
    retail_limit: int
    retail_by_count: float
    retail_by_amount: float
    turnover_edges: list[int]
    corporate_lgd_irb_f: float
    corporate_lgd_irb_a: float
    retail: dict[str, float]
    corporate: dict[str, list[float]]
    published: dict[str, float]

    @property
    def bands(self) -> list[tuple[int, int]]:
        return list(pairwise(self.turnover_edges))
