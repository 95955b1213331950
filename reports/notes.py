"""What a reader must know of an analysis, with the banks that it concerns kept apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sme_impact.reports.figures import counted

_MOST_LISTED = 50


class Note(NamedTuple):
    text: str
    banks: Sequence[str] = ()


def listed(items: Sequence[str], separator: str = ", ") -> str:
    more = [f"and {len(items) - _MOST_LISTED:,} more"] * (len(items) > _MOST_LISTED)
    return separator.join([*items[:_MOST_LISTED], *more])


def sentences(notes: Sequence[Sequence[Any]], *, anonymous: bool = False) -> list[str]:
    """Notes in words. Stored ones come back as plain pairs."""
    return [
        f"{text}: {counted(len(banks), 'bank') if anonymous else listed(banks)}."
        if banks
        else f"{text}."
        for text, banks in notes
    ]
