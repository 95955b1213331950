"""The extra pass over a register for rules that look at a bank's whole book.

They are the granularity test and the floor on a bank's average LGD.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from sme_impact.flows.execution.workers import Executor, Item, in_threads
from sme_impact.transforms.credit.weigh import Context, bank_totals

# One partition of one version of a register: the version's name, its rows and their rules.
Version = tuple[str, pl.DataFrame, Context]


def totals_by_version(
    versions: Callable[[Item], Iterable[Version]],
    partitions: Sequence[Item],
    executor: Executor = in_threads,
) -> dict[str, pl.DataFrame]:
    """`Context.banks` of each version whose rules need it, in one pass."""
    found = executor(partial(_total_partition, versions), partitions)
    return {
        name: pl.concat(each[name] for each in found).group_by("bank_id").sum().sort("bank_id")
        for name in found[0]
    }


def with_bank_totals(
    context: Context,
    rows_of: Callable[[Item], pl.DataFrame],
    partitions: Sequence[Item],
    executor: Executor = in_threads,
) -> Context:
    """The context in which to weigh any partition of one register."""
    if not context.rules.needs_bank_totals:
        return context
    totals = totals_by_version(partial(_one_version, rows_of, context), partitions, executor)
    return replace(context, banks=totals[""])


def _one_version(
    rows_of: Callable[[Item], pl.DataFrame], context: Context, partition: Item
) -> list[Version]:
    return [("", rows_of(partition), context)]


def _total_partition(
    versions: Callable[[Item], Iterable[Version]], partition: Item
) -> dict[str, pl.DataFrame]:
    totals: dict[str, pl.DataFrame] = {}
    last: Version | None = None
    for name, rows, context in versions(partition):
        if context.rules.needs_bank_totals:
            if last and last[1] is rows and last[2] is context:
                totals[name] = totals[last[0]]
            else:
                totals[name] = bank_totals(rows, context)
            last = name, rows, context
    return totals
