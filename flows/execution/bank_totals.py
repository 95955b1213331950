"""The extra pass for rules that look at a bank's whole book: granularity, and average LGDs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import polars as pl

from sme_impact.flows.execution.workers import Item, in_threads
from sme_impact.transforms.weigh import Context, Reweigher

Name = TypeVar("Name")
Totals = dict[Name, pl.DataFrame]  # `Context.banks`, for each version of a register.
Versions = Iterable[tuple[Name, pl.DataFrame, Context]]  # Of one partition: its rows and rules.


def totals_by_version(
    versions: Callable[[Item], Versions[Name]], partitions: Sequence[Item]
) -> Totals[Name]:
    """In one pass, for each version whose rules need them."""
    found = in_threads(lambda partition: _of_partition(versions(partition)), partitions)
    return {name: added_up(each[name] for each in found) for name in found[0]}


def added_up(of_partitions: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(of_partitions).group_by("bank_id").sum().sort("bank_id")


def _of_partition(versions: Versions[Name]) -> Totals[Name]:
    totals: Totals[Name] = {}
    partition, last = Reweigher(pl.DataFrame()), None
    for name, rows, context in versions:
        if context.rules.needs_bank_totals:
            if partition.rows is not rows or context is not last:
                partition = partition if partition.rows is rows else Reweigher(rows)
                found, last = partition.bank_totals(replace(context, labelled=False)), context
            totals[name] = found
    return totals
