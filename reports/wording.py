"""How figures, lists and notes are worded for people."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # --help needs this module, and no Polars.
    import polars as pl

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NOT_UTF8 = re.compile(r"[\ud800-\udfff]")  # As Python holds such bytes.


def legible(name: str) -> str:
    """A file name's bytes that are not UTF-8, which no manifest or table can hold, as in %E9."""
    return _NOT_UTF8.sub(lambda found: f"%{ord(found[0]) & 0xFF:02X}", name)


def printable(text: str) -> str:
    """A register's text must not drive the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], legible(text))


def count(value: int) -> str:
    return f"{value:,}"


def percent(fraction: float, places: int = 2) -> str:
    return f"{fraction:z,.{places}%}"


def cents(amount: float) -> str:
    return f"{amount:z,.2f}"


def euros(amount: float) -> str:
    """A short amount, for sentences: €155.9bn."""
    sign = "-" if amount <= -0.5 else ""
    for size, unit in ((1e9, "bn"), (1e6, "m")):
        if abs(amount) >= size * 0.99995:
            return f"{sign}€{abs(amount) / size:,.1f}{unit}"
    return f"{sign}€{abs(amount):,.0f}"


def fine_euros(amount: float) -> str:
    """For amounts that are compared: the €1.5bn or €1.5m of `euros` can hide a change of 6%."""
    if abs(amount) < 999_950:
        return euros(amount)
    places = 2 if abs(amount) < 1e7 else 1
    return f"{'-' if amount < 0 else ''}€{abs(amount) / 1e6:,.{places}f}m"


def millions(amount: float) -> str:
    """A threshold of the rules, unrounded: €1m, €1.25m."""
    return f"€{amount / 1e6:,.12g}m"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rules_date_in_words(as_of: date | None, rules_date: date | None) -> str:
    """Where transitions stand. Empty if that is as at the loans' own date."""
    if rules_date not in (None, as_of):
        return f"under the rules of {rules_date}"
    return "" if as_of else "with transitions over"


class Note(NamedTuple):
    """What a reader must know of an analysis. Its `text` shows under pseudonyms too.

    So it quotes nothing that a user wrote, not even a rule set's name. The banks that it concerns
    are kept apart, and so are columns, grades or borrowers, under their own `noun`.
    """

    text: str
    names: Sequence[str] = ()
    noun: str = "bank"


def bank_notes(rows: "pl.DataFrame", cases: Mapping[str, "pl.Expr"]) -> list[Note]:
    """A note for each text whose condition holds for any row, naming those rows' banks."""
    found = {text: set(rows.filter(condition)["bank_id"]) for text, condition in cases.items()}
    return [Note(text, sorted(banks)) for text, banks in found.items() if banks]


def listed(items: Sequence[str], separator: str = ", ", most: int = 50) -> str:
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return separator.join([*items[:most], *more])


def sentences(
    notes: Sequence[Sequence[Any]], *, anonymous: bool = False, most: int = 50
) -> list[str]:
    """Notes in words. Stored ones come back as plain lists."""
    return [
        f"{text}: {counted(len(names), noun) if anonymous else listed(names, most=most)}."
        if names
        else f"{text}."
        for text, names, noun in (Note(*note) for note in notes)
    ]


def joined(items: Iterable[str]) -> str:
    """A, B and C."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def few_banks(named: Sequence[str], letters: int = 150) -> str:
    """As many as fit in so many letters, and then how many others there are."""
    shown = max(1, sum(length <= letters for length in accumulate(len(n) + 2 for n in named)))
    others = [counted(len(named) - shown, "other bank")] if shown < len(named) else []
    return joined([*named[:shown], *others]) if named else "no bank"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
