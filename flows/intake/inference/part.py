"""What intake hands to a worker."""

from dataclasses import dataclass, replace

import polars as pl

from sme_impact.schemas.inputs.reading import LINE, Plan
from sme_impact.transforms.intake.raw import SMALL_FILE, RawPart
from sme_impact.transforms.validation.cells import read_column


@dataclass(frozen=True)
class Part:
    """Some rows of a file, for any worker to validate. `skipped` lines hold no facility."""

    plan: Plan
    raw_part: RawPart
    rows: int
    size: int  # In bytes.
    dtypes: dict[str, pl.DataType]
    bank_cells: pl.Series | None  # The distinct ones, those of skipped lines included.
    skipped: tuple[int, ...] = ()

    def read(self) -> pl.DataFrame:
        frame = self.raw_part.read()
        return frame.filter(~pl.col(LINE).is_in(self.skipped)) if self.skipped else frame

    def banks(self) -> set[str]:
        """Those that its rows name. Every bank's file may have "Total" in that column."""
        if self.bank_cells is None or self.skipped:
            cells = self.read() if self.plan.fields["bank_id"].place else pl.DataFrame({LINE: [0]})
        else:
            cells = self.bank_cells.to_frame()
        return set(read_column(cells, "bank_id", self.plan).values.unique()) - {None}

    def goes_with(self, other: "Part") -> bool:
        """Whether both are small, and are read in the very same way."""
        return (
            max(self.rows, other.rows) <= SMALL_FILE
            and self.dtypes == other.dtypes
            and self.plan == replace(other.plan, file=self.plan.file)
        )
