"""What intake hands to a worker."""

from dataclasses import dataclass

import polars as pl

from sme_impact.flows.intake.formats.raw import RawPart
from sme_impact.schemas.inputs.reading import LINE, Plan


@dataclass(frozen=True)
class Part:
    """Some rows of a file, for any worker to validate. `skipped` lines hold no facility."""

    plan: Plan
    raw_part: RawPart
    rows: int
    size: int  # In bytes.
    skipped: tuple[int, ...] = ()

    def read(self) -> pl.DataFrame:
        frame = self.raw_part.read()
        return frame.filter(~pl.col(LINE).is_in(self.skipped)) if self.skipped else frame
