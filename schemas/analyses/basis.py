"""What a kept analysis rests on. Each of its Parquet files has it, as the metadata `basis`."""

from typing import Any

from pydantic import BaseModel

# Ways to choose other runs, beside a date or a run's identifier.
DATE_BEFORE, DATES_SO_FAR = "the date before", "the dates so far"


class Basis(BaseModel):
    analysis: str = ""
    version: str  # Of sme-impact.
    options: dict[str, Any] = {}  # Those that are not at their default.
    runs: dict[str, list[str]] = {}  # By the way in which they were chosen.
    files: dict[str, str] = {}  # Each one's SHA-256.
