"""The work on one part of a file, or on one partition. Any worker can do it, and do it again.

Within its shard, a row goes to the partition of its group, or failing that of its borrower, so that
each partition can be weighed on its own.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from sme_impact.flows.duck import batches, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.exchange import Exchange
from sme_impact.flows.files import as_parquet, replacing
from sme_impact.flows.intake.inference.part import Part
from sme_impact.flows.intake.register import Intake, validate
from sme_impact.flows.run.given_back import rules_used
from sme_impact.flows.run.shards.planning import NewShard, plan_partitions
from sme_impact.flows.run.shards.storing import part_name
from sme_impact.schemas.inputs.protections import ITEM, LOAN
from sme_impact.schemas.inputs.reading import Holds
from sme_impact.schemas.inputs.register import CARRIED, FAULT, ORIGIN, REGISTER
from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.table import complete
from sme_impact.transforms.approaches import with_approaches
from sme_impact.transforms.credit.calculation import NULL
from sme_impact.transforms.credit.links import coded, in_loan_order
from sme_impact.transforms.mitigation.tables import protections_table, tranches_table
from sme_impact.transforms.parties import NAMED_BY
from sme_impact.transforms.shards.columns import NO_APPROACH, as_stored
from sme_impact.transforms.summaries.sums import Sums, tally
from sme_impact.transforms.validation.across_rows import CONFLICT, CONFLICTS, accept_loans, keys_of
from sme_impact.transforms.validation.links import PLACED, accept_links, claims_of
from sme_impact.transforms.validation.rejects import (
    as_rejects,
    tally_files,
)
from sme_impact.transforms.weigh import (
    Context,
    Reweigher,
)

Stored = pl.DataFrame | Path  # Some columns of one part's rows, for DuckDB.
Approaches = Mapping[str, str]  # By bank.
Store = Callable[[str, str, pl.DataFrame], None]  # A table's name, a part's name, and its rows.

_NO_ROWS = {"file": pl.String, "part_row": pl.UInt32}
_CARRIES: dict[str, Holds] = {"results": "register", "protections": "protections"}
_ANY_CARRIED = pl.selectors.starts_with(CARRIED)
# A row's party, before its group is resolved. Identical rows then stay together too.
_OWNERS = ("group_id", "first_group", NAMED_BY["borrower"], NAMED_BY["loan"])


class _Accepted(NamedTuple):
    loans: Reweigher  # The accepted ones, with their protections.
    faulty: pl.DataFrame
    faulty_links: pl.DataFrame


class Partitions:
    """Loans and their protections on the way to be weighed: under `scratch`, or else in memory."""

    def __init__(
        self, shards: Sequence[NewShard], intake: Intake, budget: Budget, scratch: Path | None
    ) -> None:
        """With no `scratch` there is one partition. Rows that fit in memory stay there."""
        size, rows = sum(shard.bytes for shard in shards), sum(shard.size for shard in shards)
        held = size <= budget.held_bytes
        most = budget.partition_size(rows, size if held else 0)
        self.shards = plan_partitions(shards, most) if scratch else [list(shards)]
        self.numbers, self.budget = range(len(self.shards)), budget
        self.scratch = scratch = None if held else scratch
        # By file: its shard's partitions.
        self.ranges: dict[str, range] = {}
        for number, own in enumerate(self.shards):
            for file in (file for shard in own for file in shard.files):
                self.ranges[file] = range(self.ranges.get(file, [number])[0], number + 1)
        self.splits_banks = any(len(each) > 1 for each in self.ranges.values())

        loans, links = (len(intake.parts(holds)) for holds in ("register", "protections"))
        self.linked = links > 0
        self.rows = Exchange(scratch and scratch / "rows", len(self.numbers))
        self.links = Exchange(scratch and scratch / "placed", len(self.numbers))
        self.conflicts = Exchange(scratch and scratch / "conflicts", loans)
        self.waiting = Exchange(scratch and scratch / "waiting", 1)  # Links, until they are placed.
        self.placements = Exchange(scratch and scratch / "placements", links)
        self._begun: dict[int, _Accepted] = {}  # In memory, what `bank_totals` has done already.

    def validate_part(self, number: int, bundle: list[Part]) -> tuple[pl.DataFrame, Stored]:
        """Send a part's rows to their partitions. Gives their sums, and their keys."""
        rows = validate(*bundle).with_row_index("part_row")
        return tally_files(rows), self._send(number, rows)

    def validate_links(self, number: int, bundle: list[Part]) -> tuple[pl.DataFrame, Stored]:
        """Leave a part's protections. Only the whole register can tell where their loans went."""
        links = coded(complete(validate(*bundle), LOAN | ITEM))
        faults = [name for name in FAULT if name in links.columns]
        links = links.select(*LOAN, *ITEM, *faults, "file", "line", _ANY_CARRIED)
        sums = tally_files(links.with_columns(drawn="value"))
        self.waiting.send(number, links, 0)
        claims = claims_of(links).with_row_index("row").with_columns(part=pl.lit(number))
        return sums, self._leave("links", number, claims)

    def find_conflicts(self, keys: Sequence[Stored]) -> list[int]:
        """Tell each part which of its rows conflict with others. Gives the parts that have any."""
        parts: set[int] = set()
        for number, found in enumerate(self._ask(CONFLICTS, loans=keys)):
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

    def place_links(self, keys: Sequence[Stored], links: Sequence[Stored]) -> None:
        """Tell each part of the protections where the loan of each of its links went."""
        if not keys:  # Protections of a bank that has no loans.
            keys = [self._keys(0, complete(pl.DataFrame(schema=_NO_ROWS), REGISTER), pl.lit(0))]
        for number, found in enumerate(self._ask(PLACED, loans=keys, links=links)):
            self.placements.send(number, found, pl.col("part"))

    def send_links(self, number: int) -> None:
        """Send each link to its loan's partition. One with no loan stays in its own shard."""
        links, placements = self.waiting.sent_by(number), self.placements.gather(number)
        assert links is not None
        assert placements is not None
        placed = links.hstack(placements.sort("row").drop("part", "row"))
        self.links.send(
            number, placed, pl.coalesce("partition_id", self._place(placed, pl.col("line")))
        )
        self.waiting.forget(number)

    def bank_totals(self, context: Context, approaches: Approaches, number: int) -> pl.DataFrame:
        accepted = self._accepted(number, approaches)
        if self.scratch is None:
            self._begun[number] = accepted
        return accepted.loans.bank_totals(context)

    def weigh(
        self, context: Context, approaches: Approaches, store: Store | None, number: int
    ) -> Sums:
        # In two calls, so that the calculation is freed before its tables are encoded.
        sums, tables = self._weighed(context, approaches, number, stored=store is not None)
        for table, rows in tables.items():
            if store and rows.height:
                TABLES[table].checked(rows)
                for part, own in self._parts(table, rows, number):
                    store(table, part, own)
        return sums

    def _weighed(
        self, context: Context, approaches: Approaches, number: int, *, stored: bool
    ) -> tuple[Sums, dict[str, pl.DataFrame]]:
        begun = self._begun.pop(number, None)
        loans, faulty, faulty_links = begun or self._accepted(number, approaches)
        calc, splits = loans.in_parts(context)
        protections = protections_table(calc, splits)
        rejects, lost_links = as_rejects(faulty), as_rejects(faulty_links)
        weighed = calc.rows.with_columns(shard=self._shard_of_bank(number))
        sums = tally(weighed, protections, pl.concat([rejects, lost_links]), context)
        if not stored:
            return sums, {}
        # What must be given again, if the results are: see given_back.py.
        links = calc.over_links(~pl.col("on_row")) if splits else pl.lit(0)
        results = calc.rows.with_columns_seq(
            rules_used=pl.lit(rules_used(context.rules, context.rules_date)),
            file_protections=links.cast(pl.Int64),
        )
        return sums, {
            "results": results.select(*RESULTS, _ANY_CARRIED, NO_APPROACH),
            "protections": protections,
            "tranches": tranches_table(calc, splits),
            "rejects": pl.concat([rejects, lost_links.with_columns(drawn=NULL)]),
        }

    def _shard_of_bank(self, number: int) -> pl.Expr:
        shards = self.shards[number]
        if len(shards) == 1:
            return pl.lit(shards[0].number, pl.UInt32)
        numbers = {bank: shard.number for shard in shards for bank in shard.banks}
        return pl.col("bank_id").replace_strict(numbers, return_dtype=pl.UInt32)

    def _parts(
        self, table: str, rows: pl.DataFrame, number: int
    ) -> Iterator[tuple[str, pl.DataFrame]]:
        """Small shards are weighed together, and stored apart."""
        if table == "rejects":
            yield f"{number}.parquet", rows
            return
        shards = {shard.number: shard for shard in self.shards[number]}
        split = {(next(iter(shards)),): rows}
        if len(shards) > 1:
            labelled = rows.with_columns(shard=self._shard_of_bank(number))
            split = labelled.partition_by("shard", as_dict=True)
        for (label,), own in split.items():
            shard = shards[label]
            carried = shard.carried[_CARRIES[table]] if table in _CARRIES else {}
            place = self.ranges[shard.files[0]].index(number)
            yield part_name(label, place), as_stored(own, list(TABLES[table].columns), carried)

    def _place(self, rows: pl.DataFrame, spread: pl.Expr) -> pl.Expr:
        """Each row's partition: of those of its shard, the one that `spread` picks."""
        ranges = {file: self.ranges[file] for file in rows["file"].unique()}
        first, count = (
            _by_file({file: size(each) for file, each in ranges.items()}) for size in (min, len)
        )
        return (first + spread % count).cast(pl.UInt32)

    def _send(self, number: int, rows: pl.DataFrame) -> Stored:
        owner = pl.coalesce(name for name in _OWNERS if name in rows.columns)
        # Polars' hash is the same in every process.
        partition_id = self._place(rows, pl.col("bank_id").hash(0) ^ owner.hash(1))
        self.rows.send(number, rows, partition_id)
        return self._keys(number, rows, partition_id)

    def _keys(self, number: int, rows: pl.DataFrame, partition_id: pl.Expr) -> Stored:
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

    def _ask(self, sql: str, **views: Sequence[Stored]) -> Iterator[pl.DataFrame]:
        with spilling(self.scratch, self.budget) as duck:
            for name, parts in views.items():
                if paths := [each for each in parts if isinstance(each, Path)]:
                    duck.execute(f"CREATE VIEW {name} AS FROM {scan(paths)}")
                else:
                    frames = [each for each in parts if isinstance(each, pl.DataFrame)]
                    duck.register(name, pl.concat(frames).to_arrow())
            yield from batches(duck.sql(sql))

    def _accepted(self, number: int, approaches: Approaches) -> _Accepted:
        rows = self.rows.take(number)
        none = complete(pl.DataFrame(schema=_NO_ROWS), ORIGIN)
        loans, faulty = accept_loans((none if rows is None else rows).drop("part_row"))
        loans = with_approaches(loans, approaches)
        if (links := self.links.take(number)) is None:
            return _Accepted(Reweigher(loans), faulty, none)
        links, lost = accept_links(links, loans)
        linked = Reweigher(loans, in_loan_order(links))
        return _Accepted(linked, faulty, lost.with_columns(drawn="value"))


def _by_file(values: Mapping[str, int]) -> pl.Expr:
    if len(distinct := set(values.values())) == 1:
        return pl.lit(distinct.pop(), pl.UInt64)
    return pl.col("file").replace_strict(values, return_dtype=pl.UInt64)
