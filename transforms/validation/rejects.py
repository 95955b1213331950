"""What was rejected, whether it is too much, and whether every row is accounted for."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import polars as pl

from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.inputs.register import FAULT
from sme_impact.schemas.outputs.manifest import Accounts, Reconciliation
from sme_impact.schemas.outputs.tables import TABLES
from sme_impact.schemas.table import complete
from sme_impact.transforms.exact import MILLIONTHS, add_up, in_euros, sum_by

ByFile = dict[str, Counter[str]]  # A tally's sums. Any other file has sums of 0.

_CAUSE = ["file", "field", "code"]


def as_rejects(rows: pl.DataFrame) -> pl.DataFrame:
    rows = complete(rows, FAULT).with_columns(value="cell")
    return TABLES["rejects"].conform(complete(rows, TABLES["rejects"].columns))


def tally_files(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows and drawn amount by file. `size` ignores signs, so that bad amounts cannot cancel."""
    return sum_by(rows, ["file"], {"drawn": pl.col("drawn"), "size": pl.col("drawn").abs()})


def tally_causes(rejects: pl.DataFrame) -> pl.DataFrame:
    sums = sum_by(rejects, _CAUSE, {"drawn": pl.col("drawn"), "size": pl.col("drawn").abs()})
    return sums.join(_first_examples(rejects), on=_CAUSE, nulls_equal=True)


def reject_causes(causes: pl.DataFrame) -> pl.DataFrame:
    """The stored table, worst cause first, from the partitions' `tally_causes`."""
    table = (
        in_euros(add_up(causes, _CAUSE))
        .join(_first_examples(causes), on=_CAUSE, nulls_equal=True)
        .with_columns(rows="exposures", drawn="size")
        .sort("rows", *_CAUSE, descending=[True, False, False, False])
    )
    return TABLES["reject_causes"].conform(table)


def grounds_to_refuse(read: pl.DataFrame, causes: pl.DataFrame, limit: float) -> list[str]:
    """Why the run must be refused; empty if it need not be."""
    grounds, of_causes = [], by_file(causes)
    for name, sums in sorted(by_file(read).items()):
        for column, what in (("exposures", "rows"), ("size", "readable amount")):
            whole, rejected = sums[column], of_causes[name][column]
            if whole and rejected / whole > limit:
                counts = f" ({rejected:,} of {whole:,})" if what == "rows" else ""
                grounds.append(f"{name} has {rejected / whole:.2%} of its {what} rejected{counts}")
    if not grounds and read["exposures"].sum() == causes["exposures"].sum():
        grounds.append("no row is left to assess")
    return grounds


def reconcile(
    reading: FileReading, read: ByFile, accepted: ByFile, causes: ByFile
) -> Reconciliation:
    """Prove that a file's rows and amounts all ended somewhere. Each step counted on its own."""
    rows, drawn = (
        [tally[reading.name][column] for tally in (read, accepted, causes)]
        for column in ("exposures", "drawn")
    )
    if not (reading.rows == rows[0] == rows[1] + rows[2] and drawn[0] == drawn[1] + drawn[2]):
        raise RuntimeError(
            f"{reading.name} does not reconcile: {reading.rows} rows were loaded; rows read, "
            f"accepted and rejected are {rows}, and their millionths of a euro {drawn}."
        )
    aside = sum(row.drawn or 0 for row in reading.set_aside)
    return Reconciliation(
        rows=_accounts(rows, sum(each.rows for each in reading.set_aside)),
        drawn=_accounts([round(amount / MILLIONTHS, 2) for amount in drawn], round(aside, 2)),
    )


def _accounts(counted: Sequence[float], set_aside: float) -> Accounts:
    read, accepted, rejected = counted
    return Accounts(
        read=round(read + set_aside, 2), accepted=accepted, rejected=rejected, set_aside=set_aside
    )


def by_file(tally: pl.DataFrame) -> ByFile:
    sums: ByFile = defaultdict(Counter)
    for row in tally.select("^(file|exposures|drawn|size)$").iter_rows(named=True):
        sums[row.pop("file")].update(row)
    return sums


def _first_examples(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by(_CAUSE).agg(pl.col("line", "reason").sort_by("line").first())
