"""The work on one part of a file, or on one partition. Any worker can do it, and do it again.

A row goes to the partition of its group, or failing that of its borrower, so that each partition
can be weighed on its own.
"""

from collections.abc import Callable, Iterator, Sequence
from math import ceil
from pathlib import Path
from typing import NamedTuple

import polars as pl

from sme_impact.flows.duck import batches, scan, spilling
from sme_impact.flows.execution.budget import CELL_BYTES, Budget, as_rows, narrowed
from sme_impact.flows.execution.exchange import Exchange
from sme_impact.flows.files import as_parquet, replacing
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.register import Intake, validate
from sme_impact.flows.run.given_back import rules_used
from sme_impact.schemas.inputs.protections import ITEM, LOAN
from sme_impact.schemas.inputs.register import CARRIED, FAULT, ORIGIN, REGISTER
from sme_impact.schemas.outputs.cover import PROTECTIONS
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.table import complete
from sme_impact.transforms.approaches import with_approaches
from sme_impact.transforms.credit.calculation import NULL, Calculation
from sme_impact.transforms.credit.links import coded, in_loan_order
from sme_impact.transforms.mitigation.tables import protections_table, tranches_table
from sme_impact.transforms.summaries.tables import Tally, tally
from sme_impact.transforms.validation.across_rows import CONFLICT, CONFLICTS, accept_loans, keys_of
from sme_impact.transforms.validation.links import PLACED, accept_links, claims_of
from sme_impact.transforms.validation.rejects import (
    as_rejects,
    tally_causes,
    tally_files,
)
from sme_impact.transforms.weigh import (
    Context,
    Reweigher,
    as_results,
    carried_cells,
)

Stored = pl.DataFrame | Path  # Some columns of one part's rows, for DuckDB.
Store = Callable[[int, dict[str, pl.DataFrame]], None]  # A partition's tables, by name.

# A row with no borrower is its own. Its identifier then keeps identical rows together.
_OWNERS = ("group_id", "first_group", "borrower_id", "exposure_id")
_WORTH_SHARING = 50_000  # Fewer rows than these are weighed sooner by one worker.


class Validated(NamedTuple):
    sums: pl.DataFrame
    left: Stored
    has_approaches: bool = False


class _Accepted(NamedTuple):
    loans: Reweigher  # The accepted ones, with their protections.
    faulty: pl.DataFrame
    faulty_links: pl.DataFrame


def plan_partitions(intake: Intake, budget: Budget, scratch: Path | None) -> "Partitions":
    """With no `scratch` there is one. A register that fits in memory stays there."""
    if scratch is None:
        return Partitions(intake, 1, None)
    parts = [*intake.parts, *intake.link_parts]
    rows = sum(part.rows for part in parts)
    # Every row gets the carried columns of all the files.
    size = max(sum(part.size for part in parts), CELL_BYTES * len(intake.carried) * rows)
    held = size <= budget.held_bytes
    links = sum(part.rows for part in intake.link_parts)
    work = rows - links + as_rows(links)
    count = ceil(work / narrowed(budget.rows_beside(size if held else 0), size / rows))
    if count > 1 or rows > _WORTH_SHARING:
        count += -count % budget.workers  # So that no worker idles through the last round.
    return Partitions(intake, count, None if held else scratch)


class Partitions:
    """Loans and their protections on the way to be weighed: under `scratch`, or else in memory."""

    def __init__(self, intake: Intake, count: int, scratch: Path | None) -> None:
        self.carried, self.link_carried = intake.carried, intake.link_carried
        self.given, self.linked = intake.given, bool(intake.link_parts)
        self.approaches: dict[str, str] | None = None  # The banks' own, if the run has any at all.
        self.scratch, self.numbers = scratch, range(count)
        self.rows = Exchange(scratch and scratch / "rows", count)
        self.links = Exchange(scratch and scratch / "placed", count)
        self.conflicts = Exchange(scratch and scratch / "conflicts", len(intake.parts))
        self.waiting = Exchange(scratch and scratch / "waiting", 1)  # Links, until they are placed.
        self.placements = Exchange(scratch and scratch / "placements", len(intake.link_parts))
        self._begun: dict[int, _Accepted] = {}  # In memory, what `bank_totals` has done already.

    def validate_part(self, number: int, bundle: list[Part]) -> Validated:
        """Send a part's rows to their partitions, and leave their keys."""
        rows = validate(*bundle).with_row_index("part_row")
        has_approaches = any(each.count() for each in rows.select("^approach(_used)?$"))
        return Validated(tally_files(rows), self._send(number, rows), has_approaches)

    def validate_links(self, number: int, bundle: list[Part]) -> Validated:
        """Leave a part's protections. Only the whole register can tell where their loans went."""
        links = coded(complete(validate(*bundle), LOAN | ITEM))
        faults = [name for name in FAULT if name in links.columns]
        carried = {CARRIED + h: c for h, c in carried_cells(links, self.link_carried).items()}
        links = links.select(*LOAN, *ITEM, *faults, "file", "line", **carried)
        sums = tally_files(links.with_columns(drawn="value"))
        self.waiting.send(number, links, pl.lit(0))
        claims = claims_of(links).with_row_index("row").with_columns(part=pl.lit(number))
        return Validated(sums, self._leave("links", number, claims))

    def find_conflicts(self, keys: Sequence[Stored], budget: Budget) -> list[int]:
        """Tell each part which of its rows conflict with others. Gives the parts that have any."""
        parts: set[int] = set()
        for number, found in enumerate(self._ask(CONFLICTS, budget, loans=keys)):
            self.conflicts.send(number, found, pl.col("part"))
            parts.update(found["part"].unique())
        return sorted(parts)

    def mark_conflicts(self, number: int) -> Stored:
        """Send a part again with its conflicts. A row that names no group joins its borrower's."""
        rows, found = self.rows.sent_by(number), self.conflicts.gather(number)
        assert rows is not None
        assert found is not None
        found = found.select(*CONFLICT, part_row="row")
        marked = rows.drop(*CONFLICT, strict=False).join(found, "part_row", "left")
        return self._send(number, marked.sort("part_row"))

    def place_links(self, keys: Sequence[Stored], links: Sequence[Stored], budget: Budget) -> None:
        """Tell each part of the protections where the loan of each of its links went."""
        for number, found in enumerate(self._ask(PLACED, budget, loans=keys, links=links)):
            self.placements.send(number, found, pl.col("part"))

    def send_links(self, number: int) -> None:
        """Send each link to its loan's partition. One with no loan may go anywhere."""
        links, placements = self.waiting.sent_by(number), self.placements.gather(number)
        assert links is not None
        assert placements is not None
        placed = links.hstack(placements.sort("row").drop("part", "row"))
        self.links.send(
            number, placed, pl.coalesce("partition_id", pl.col("line") % len(self.numbers))
        )
        self.waiting.forget(number)

    def bank_totals(self, context: Context, number: int) -> pl.DataFrame:
        accepted = self._accepted(number)
        if self.scratch is None:
            self._begun[number] = accepted
        return accepted.loans.bank_totals(context)

    def weigh_partition(
        self, context: Context, store: Store | None, number: int
    ) -> tuple[Tally, pl.DataFrame]:
        """Gives the partition's sums, and the causes of its rejects."""
        # In two calls, so that the calculation is freed before its tables are encoded.
        tables, sums, causes = self._weighed(context, number, stored=store is not None)
        if store:
            store(number, tables)
        return sums, causes

    def _weighed(
        self, context: Context, number: int, *, stored: bool
    ) -> tuple[dict[str, pl.DataFrame], Tally, pl.DataFrame]:
        begun = self._begun.pop(number, None)
        loans, faulty, faulty_links = begun or self._accepted(number)
        calc, splits = loans.in_parts(context)
        protections = protections_table(calc, splits)
        rejects, lost_links = as_rejects(faulty), as_rejects(faulty_links)
        sums = tally(calc.rows, protections, context)
        causes = tally_causes(pl.concat([rejects, lost_links]))
        if not stored:
            return {}, sums, causes
        given = self.given | {"approach_used"} if context.actual else self.given
        own = carried_cells(protections, self.link_carried, PROTECTIONS.columns)
        tables = {
            "results": as_results(self._with_basis(calc), self.carried, given),
            "protections": protections.select(*PROTECTIONS.columns, **own),
            "tranches": tranches_table(calc, splits),
            "rejects": pl.concat([rejects, lost_links.with_columns(drawn=NULL)]),
        }
        for name, table in tables.items():
            if table.height:
                TABLES[name].checked(table)
        return tables, sums, causes

    def _with_basis(self, calc: Calculation) -> pl.DataFrame:
        """What must be given again, if the results are: see given_back.py."""
        basis = {"rules_used": pl.lit(rules_used(calc.rules, calc.context.rules_date))}
        if self.linked:
            basis["file_protections"] = calc.over_links(~pl.col("on_row")).cast(pl.Int64)
        return calc.rows.with_columns_seq(**basis)

    def _send(self, number: int, rows: pl.DataFrame) -> Stored:
        owner = pl.coalesce(name for name in _OWNERS if name in rows.columns)
        partition_id = self.rows.receiver_of(pl.col("bank_id"), owner)
        self.rows.send(number, rows, partition_id)
        keys = keys_of(rows).with_columns(part=pl.lit(number), row=rows["part_row"])
        if self.linked:
            places = complete(rows, REGISTER | CONFLICT).select(
                partition_id=partition_id,
                committed=pl.col("drawn").abs() + pl.col("undrawn").abs().fill_null(0.0),
                is_alone=pl.col("copies").is_null(),
            )
            keys = keys.hstack(places)
        return self._leave("keys", number, keys)

    def _leave(self, name: str, number: int, rows: pl.DataFrame) -> Stored:
        if self.scratch is None:
            return rows
        path = self.scratch / name / f"{number}.parquet"
        with replacing(path) as unfinished:
            unfinished.write_bytes(as_parquet(rows, compression="uncompressed", statistics=False))
        return path

    def _ask(self, sql: str, budget: Budget, **views: Sequence[Stored]) -> Iterator[pl.DataFrame]:
        with spilling(self.scratch, budget) as duck:
            for name, parts in views.items():
                if paths := [each for each in parts if isinstance(each, Path)]:
                    duck.execute(f"CREATE VIEW {name} AS FROM {scan(paths)}")
                else:
                    frames = [each for each in parts if isinstance(each, pl.DataFrame)]
                    duck.register(name, pl.concat(frames).to_arrow())
            yield from batches(duck.sql(sql))

    def _accepted(self, number: int) -> _Accepted:
        rows = self.rows.take(number)
        none = complete(pl.DataFrame(schema={"file": pl.String}), ORIGIN)
        loans, faulty = accept_loans(none if rows is None else rows.drop("part_row"))
        if self.approaches is not None:
            loans = with_approaches(complete(loans, LOAN), self.approaches)
        if (links := self.links.take(number)) is None:
            return _Accepted(Reweigher(loans), faulty, none)
        links, lost = accept_links(links, loans)
        linked = Reweigher(loans, in_loan_order(links))
        return _Accepted(linked, faulty, lost.with_columns(drawn="value"))
