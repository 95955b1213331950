"""Whether the slice of a scenario finds its loans in a run."""

import polars as pl
from polars import col

from sme_impact.flows.analyses.reweighing import each_partition, stored_column
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import Note, listed
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.intake.layouts import did_you_mean
from sme_impact.transforms.slices import (
    Where,
    has_value,
    in_slice,
    known_by_bank,
    sliced_on,
    some_values,
)

_MOST_VALUES = 200  # That an error chooses among.


def check_slice(run: StoredRun, where: Where) -> None:
    """A slice that misses would pass for a shock that does no harm."""
    if not where:
        return
    for name in where:
        stored_column(run, name)
    pairs = [(name, value) for name, values in where.items() for value in values]

    def found_in(results: pl.DataFrame) -> tuple[bool, ...]:
        tests = [in_slice(results, where), *(has_value(results, *pair) for pair in pairs)]
        return results.select(test.any().alias(str(at)) for at, test in enumerate(tests)).row(0)

    together, *each = map(any, zip(*each_partition(run, found_in, sliced_on(where)), strict=True))
    for (name, value), found in zip(pairs, each, strict=True):
        if not found:
            known = _values_of(run, name)
            raise UsageError(
                f"No row has {name} = {value!r}{did_you_mean(value, known)}. "
                f"Its values include: {listed(known) or 'none'}."
            )
    if not together:
        raise UsageError(
            f"No row meets the conditions on {' and '.join(where)} at once. Widen the slice."
        )


def _values_of(run: StoredRun, name: str) -> list[str]:
    read = sliced_on([name])
    seen = each_partition(run, lambda rows: some_values(rows, name, _MOST_VALUES), read)
    return sorted({value for values in seen for value in values})


def spared_banks(run: StoredRun, where: Where) -> list[Note]:
    """A bank whose file lacks a column of the slice would seem to withstand the shocks."""
    if not where:
        return []
    columns = ["bank_id", *sliced_on(where)]
    parts = each_partition(run, lambda rows: known_by_bank(rows, where), columns)
    known = pl.concat(parts).group_by("column", "bank_id").agg(col("known").any())
    text = "No loan of these banks fills a column of the slice, so it cannot reach them"
    lacking = (known.filter(column=name, known=False)["bank_id"] for name in where)
    return [Note(text, sorted(banks)) for banks in lacking if len(banks)]
