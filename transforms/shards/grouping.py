"""Which files must be weighed together, and which small ones may be."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeVar

Item = TypeVar("Item")

_LONGEST_BATCH = 100


def sharing_banks(banks: Mapping[str, Collection[str]]) -> list[list[str]]:
    """From each source's banks: the sources that share a bank, directly or through others."""
    groups: dict[str, list[str]] = {}
    first_source: dict[str, str] = {}
    for source, own in banks.items():
        group = groups[source] = [source]
        for other in {first_source.setdefault(bank, source) for bank in own}:
            if groups[other] is not group:
                smaller, group = sorted((group, groups[other]), key=len)
                group += smaller
                groups.update(dict.fromkeys(smaller, group))
    in_order = defaultdict(list)
    for source, group in groups.items():
        in_order[id(group)].append(source)
    return list(in_order.values())


def batched(items: Iterable[Item], fit: Callable[[list[Item]], bool]) -> list[list[Item]]:
    """Neighbours, as many at a time as `fit` together: small work costs little more for many."""
    batches: list[list[Item]] = []
    for item in items:
        if batches and len(batches[-1]) < _LONGEST_BATCH and fit([*batches[-1], item]):
            batches[-1].append(item)
        else:
            batches.append([item])
    return batches
