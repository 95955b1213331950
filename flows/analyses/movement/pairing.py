"""Find each loan and borrower of one run in another, in DuckDB, which spills to disk."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import polars as pl

from sme_impact.flows.duck import Connection, batches, literal, scan, spilling
from sme_impact.flows.execution.budget import Budget
from sme_impact.flows.execution.exchange import Exchange
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.warehouse.old_formats.results import is_of_this_release
from sme_impact.flows.warehouse.runs.stored import Partition, StoredRun
from sme_impact.schemas.outputs.manifest import Shard

_LINK = pl.Schema(
    {"row": pl.Int64(), "fate": pl.String(), "mover": pl.Int64()}
    | {"closing_partition": pl.Int32(), "closing_row": pl.Int64()}
)
_PAIRED = dict.fromkeys(("bank_id", "exposure_id", "borrower_id", "file"), "VARCHAR")
_PAIRED |= {"line": "BIGINT"} | dict.fromkeys(("rwa_sa", "rwa_irb_f", "rwa_irb_a"), "DOUBLE")
_LOAN_BYTES = 300  # What a loan's link and figures take, as they pass from one run to the other.

# The views `opening` and `closing` have each run's loans. `loan` is an identifier that holds in
# both runs, or else is null. `party` is the borrower, or the loan itself if it names none.
_MOVERS = """
    CREATE MACRO millionths(euros) AS  -- So that no change is exactly 0. The short cast is quicker.
        coalesce(try_cast(euros * 1e6 AS BIGINT), (euros * 1e6)::HUGEINT);
    CREATE TABLE movers AS
    SELECT row_number() OVER (ORDER BY size DESC, bank_id, party) AS mover, *
    FROM (
        SELECT bank_id, party, greatest(
            abs(sum(sign * millionths(rwa_sa))),
            abs(sum(sign * millionths(rwa_irb_f))),
            abs(sum(sign * millionths(rwa_irb_a)))
        ) AS size
        FROM (SELECT -1 AS sign, * FROM opening UNION ALL SELECT 1, * FROM closing)
        WHERE party IS NOT NULL
        GROUP BY ALL HAVING size > 0
        ORDER BY size DESC, bank_id, party LIMIT {top}
    )
"""
_NAMED_MOVERS = """
    SELECT mover, bank_id,
        if(party[1] = 'b', party[2:], NULL) AS borrower_id,
        if(party[1] = 'e', party[2:], NULL) AS exposure_id
    FROM movers ORDER BY mover
"""
_DOUBTFUL = """
    CREATE TABLE doubtful AS
    SELECT bank_id FROM (FROM opening UNION ALL FROM closing) WHERE loan IS NULL
    INTERSECT SELECT bank_id FROM opening_summary
    INTERSECT SELECT bank_id FROM closing_summary
"""
_LINKS = """
    WITH old AS (FROM opening LEFT JOIN movers USING (bank_id, party)),
        new AS (FROM closing LEFT JOIN movers USING (bank_id, party))
    SELECT
        old.partition_id AS opening_partition, old.row AS opening_row, old.mover AS opening_mover,
        new.partition_id AS closing_partition, new.row AS closing_row, new.mover AS closing_mover,
        CASE
            WHEN old.partition_id IS NOT NULL AND new.partition_id IS NOT NULL THEN 'kept'
            WHEN if(new.row IS NULL, closing_rejects.loan, opening_rejects.loan) IS NOT NULL
                THEN 'rejected'
            WHEN bank_id IN (FROM doubtful) THEN 'unmatched'
            WHEN new.partition_id IS NULL THEN 'ended'
            ELSE 'new'
        END AS fate
    FROM old FULL JOIN new USING (bank_id, loan)
    LEFT JOIN opening_rejects USING (bank_id, loan)
    LEFT JOIN closing_rejects USING (bank_id, loan)
"""


@dataclass(frozen=True)
class Pairing:
    """`links` has, for each side, what each of its partitions must know of its loans.

    `doubtful` banks have loans without identifiers, so none can be called ended or new.
    """

    partitions: dict[str, list[Partition]]  # For each side, those of the shards that differ.
    unchanged: list[Shard]  # The closing run's others.
    links: dict[str, Exchange]
    figures: Exchange  # For the loans that stay, on their way to the closing partitions.
    doubtful: list[str]
    movers: pl.DataFrame

    def linked(self, side: str, number: int, rows: pl.DataFrame) -> pl.DataFrame:
        """A partition, with each loan's `fate`, its rank as a `mover`, and where it closes."""
        links = self.links[side].gather(number)
        if links is None:
            links = pl.DataFrame(schema=_LINK)
        return rows.hstack(links.sort("row").drop("row"))


def pair(before: StoredRun, after: StoredRun, scratch: Path, top: int) -> Pairing:
    """Pair the loans, and find the `top` borrowers whose RWA moved most in any approach."""
    runs = {"opening": before, "closing": after}
    shards = {"opening": before.shards_unlike(after), "closing": after.shards_unlike(before)}
    if not is_of_this_release(after):  # Its figures may have been corrected since.
        shards = {side: run.manifest.shards for side, run in runs.items()}
    unchanged = [shard for shard in after.manifest.shards if shard not in shards["closing"]]
    partitions = {side: run.partitions_of(shards[side]) for side, run in runs.items()}
    budget = Budget.of(None)
    loans = max(run.manifest.rows.accepted for run in runs.values())
    held = _LOAN_BYTES * (loans - sum(shard.size for shard in unchanged)) <= budget.held_bytes

    def exchange(name: str, to: str) -> Exchange:
        return Exchange(None if held else scratch / name, len(partitions[to]))

    links = {side: exchange(side, side) for side in runs}
    with spilling(scratch, budget) as duck:
        _create_views(duck, "opening", before, partitions["opening"], _twins(before, after, after))
        _create_views(duck, "closing", after, partitions["closing"], _twins(after, before, after))
        duck.execute(f"{_MOVERS.format(top=top)}; {_DOUBTFUL}")
        for number, found in enumerate(batches(duck.sql(_LINKS))):
            for side in runs:
                own = found.drop_nulls(f"{side}_partition")
                own = own.with_columns(row=f"{side}_row", mover=f"{side}_mover")
                links[side].send(number, own.select(*_LINK), pl.lit(own[f"{side}_partition"]))
        doubtful = sorted(bank for (bank,) in duck.sql("FROM doubtful").fetchall())
        movers = pl.DataFrame(duck.sql(_NAMED_MOVERS))
    return Pairing(partitions, unchanged, links, exchange("figures", "closing"), doubtful, movers)


def _create_views(
    duck: Connection,
    side: str,
    run: StoredRun,
    partitions: Sequence[Partition],
    twins: dict[str, str | None],
) -> None:
    read = [*chain(*partitions), *run.paths("rejects"), *run.paths("summary")]
    in_threads(run.require_intact, read)
    renamed = (
        f"WHEN file = {literal(name)} THEN {literal(twin) if twin else 'NULL'} || ':' || line"
        for name, twin in twins.items()
    )
    loan = f"CASE {' '.join(renamed)} ELSE exposure_id END" if twins else "exposure_id"
    loans = " UNION ALL ".join(
        f"SELECT {number} AS partition_id, row_number() OVER () - 1 AS row, {', '.join(_PAIRED)}"
        f" FROM {scan(partition)}"
        for number, partition in enumerate(partitions)
    )
    if not partitions:
        columns = (f"NULL::{kind} AS {name}" for name, kind in _PAIRED.items())
        loans = f"SELECT 0 AS partition_id, 0::BIGINT AS row, {', '.join(columns)} LIMIT 0"
    duck.execute(f"""
        CREATE VIEW {side} AS
        SELECT *, {loan} AS loan, coalesce('b' || borrower_id, 'e' || loan) AS party
        FROM ({loans});
        CREATE VIEW {side}_rejects AS
        SELECT DISTINCT bank_id, {loan} AS loan FROM {scan(run.paths("rejects"))}
        WHERE file IN ({", ".join(map(literal, run.manifest.registers))});
        CREATE VIEW {side}_summary AS FROM {scan(run.paths("summary"))}
    """)


def _twins(run: StoredRun, other: StoredRun, closing: StoredRun) -> dict[str, str | None]:
    """A generated identifier is a file and a line, so it names the same loan only in the same file.

    This gives each such file's name in the closing run, or None if it is not in both.
    """

    def generated(of: StoredRun) -> dict[str, object]:
        # `form` names the sheet of a workbook, or the table of a database.
        return {
            each.name: ([file.sha256 for file in each.files], each.reading.form)
            for each in of.manifest.inputs
            if each.reading.generated_ids
        }

    twins: dict[str, str | None] = {}
    own, others = generated(run), generated(other)
    for name, content in own.items():
        same = [each for each, theirs in others.items() if theirs == content]
        copies = sum(mine == content for mine in own.values())
        if name in same:
            twins[name] = name
        elif len(same) == copies == 1:  # Renamed.
            twins[name] = name if run is closing else same[0]
        else:
            twins[name] = None
    return twins
