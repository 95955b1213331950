"""The work on one part of a file, or on one partition. Any worker can do it, and do it again.

A row goes to the partition of its group, or failing that of its borrower, so that each partition
can be weighed on its own.
"""

from collections.abc import Callable, Sequence
from math import ceil
from pathlib import Path
from typing import NamedTuple

import polars as pl

from sme_impact.flows.duck import batches, scan, spilling
from sme_impact.flows.execution.budget import Budget, narrowed
from sme_impact.flows.execution.exchange import Exchange
from sme_impact.flows.files import as_parquet, replacing
from sme_impact.flows.intake.inference.parse import Part
from sme_impact.flows.intake.register import Intake, validate
from sme_impact.schemas.inputs.register import ORIGIN, REGISTER
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.table import complete
from sme_impact.transforms.credit.weigh import Context, as_results, weigh
from sme_impact.transforms.summaries.tables import Tally, tally
from sme_impact.transforms.validation.across_rows import CONFLICT, CONFLICTS, KEYS, settle
from sme_impact.transforms.validation.rejects import (
    as_rejects,
    take_unread,
    tally_causes,
    tally_files,
)

Keys = pl.DataFrame | Path  # Of one part's rows.
Store = Callable[[int, pl.DataFrame, pl.DataFrame], None]  # A partition's results and rejects.

# A row with no borrower is its own. Its identifier then keeps identical rows together.
_OWNERS = ("group_id", "first_group", "borrower_id", "exposure_id")


class Validated(NamedTuple):
    sums: pl.DataFrame
    keys: Keys
    unread: pl.DataFrame


def partition_count(intake: Intake, budget: Budget) -> int:
    rows = sum(reading.rows for reading in intake.files)
    widest = max(len(intake.carried), *(len(reading.columns) for reading in intake.files))
    count = max(1, ceil(rows / narrowed(budget.max_rows, widest)))
    # A multiple of the workers, so that none idles through the last round.
    return count + -count % budget.workers if count > 1 else 1


class Partitions:
    """A register's rows on their way to be weighed: under `scratch`, or with none in memory."""

    def __init__(self, intake: Intake, count: int, scratch: Path | None) -> None:
        self.carried, self.given = intake.carried, intake.given
        self.scratch, self.numbers = scratch, range(count)
        self.rows = Exchange(scratch and scratch / "rows", count)
        self.conflicts = Exchange(scratch and scratch / "conflicts", len(intake.parts))

    def validate_part(self, numbered: tuple[int, Part]) -> Validated:
        """Send a part's rows to their partitions."""
        number, part = numbered
        rows, unread = take_unread(validate(part).with_row_index("part_row"))
        self._send(number, rows)
        keys = complete(rows, REGISTER).select(*KEYS, part=pl.lit(number), row="part_row")
        if self.scratch is None:
            return Validated(tally_files(rows), keys, unread)
        path = self.scratch / "keys" / f"{number}.parquet"
        with replacing(path) as unfinished:
            unfinished.write_bytes(as_parquet(keys, compression="uncompressed", statistics=False))
        return Validated(tally_files(rows), path, unread)

    def find_conflicts(self, keys: Sequence[Keys], budget: Budget) -> list[int]:
        """Tell each part which of its rows conflict with others. Gives the parts that have any."""
        parts: set[int] = set()
        with spilling(self.scratch, budget) as duck:
            if paths := [each for each in keys if isinstance(each, Path)]:
                duck.execute(f"CREATE VIEW loans AS FROM {scan(paths)}")
            else:
                frames = [each for each in keys if isinstance(each, pl.DataFrame)]
                duck.register("loans", pl.concat(frames).to_arrow())
            for number, found in enumerate(batches(duck.sql(CONFLICTS))):
                self.conflicts.send(number, found, pl.col("part"))
                parts.update(found["part"].unique())
        return sorted(parts)

    def mark_conflicts(self, number: int) -> None:
        """Send a part again with its conflicts. A row that names no group joins its borrower's."""
        rows, found = self.rows.sent_by(number), self.conflicts.gather(number)
        assert rows is not None
        assert found is not None
        found = found.select(*CONFLICT, part_row="row")
        marked = rows.drop(*CONFLICT, strict=False).join(found, "part_row", "left")
        self._send(number, marked.sort("part_row"))

    def accepted(self, number: int) -> pl.DataFrame:
        return self._settled(number)[0]

    def weigh_partition(
        self, context: Context, store: Store | None, number: int
    ) -> tuple[Tally, pl.DataFrame]:
        """Gives the partition's sums, and the causes of its rejects."""
        accepted, faulty = self._settled(number)
        weighed, rejects = weigh(accepted, context), as_rejects(faulty)
        if store:
            results = TABLES["results"].checked(as_results(weighed, self.carried, self.given))
            store(
                number, results, TABLES["rejects"].checked(rejects) if rejects.height else rejects
            )
        return tally(weighed, context.rules), tally_causes(rejects)

    def _send(self, number: int, rows: pl.DataFrame) -> None:
        owner = pl.coalesce(name for name in _OWNERS if name in rows.columns)
        self.rows.send(number, rows, self.rows.receiver_of(pl.col("bank_id"), owner))

    def _settled(self, number: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        if (rows := self.rows.gather(number)) is None:
            return settle(complete(pl.DataFrame(schema={"file": pl.String}), ORIGIN))
        return settle(rows.drop("part_row"))
