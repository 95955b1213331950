"""What intake hands to a worker."""

from collections.abc import Collection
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
    skipped: pl.Series | None = None

    def read(self) -> pl.DataFrame:
        frame = self.raw_part.read()
        return (
            frame
            if self.skipped is None
            else frame.filter(~pl.col(LINE).is_in(self.skipped.implode()))
        )

    def without(self, lines: Collection[int]) -> "Part":
        if not len(lines):
            return self
        more = pl.Series(lines, dtype=pl.Int64)
        skipped = more if self.skipped is None else pl.concat([self.skipped, more])
        return replace(self, rows=self.rows - len(lines), skipped=skipped)

    def banks(self) -> set[str]:
        """Those that its rows name. Every bank's file may have "Total" in that column."""
        if self.plan.fields["bank_id"].place is None and not self.plan.when:
            cells = pl.DataFrame({LINE: [0]})
        elif self.bank_cells is None or self.skipped is not None or self.plan.when:
            cells = self.read()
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
