"""A refusal that a layout can resolve, and the lines that resolve it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import PurePath
from typing import NamedTuple

from sme_impact import data
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import Value
from sme_impact.transforms.intake.layouts import own_layout


class Setting(NamedTuple):
    """One line of a layout. Its table and key are as TOML writes them."""

    table: str
    key: str
    line: str


@dataclass(frozen=True)
class Doubt:
    """As they stand, its `settings` give the likeliest answer."""

    text: str
    settings: tuple[Setting, ...]
    column: str = ""  # Ours, if the doubt is which header holds it.
    not_among: tuple[str, ...] = ()  # The file's headers, if the one that was named is not there.


class Unresolved(DataRefused):
    """All of one file's doubts. Its message ends with lines to paste into the layout."""

    def __init__(self, name: str, doubts: Sequence[Doubt]) -> None:
        super().__init__(name, doubts)
        self.name, self.doubts = name, list(doubts)

    def __str__(self) -> str:
        where = f"in its layout ({own_layout(PurePath(self.name or 'file')).name}):"
        words = [f"{self.name}: {self.doubts[0].text} Resolve it {where}"]
        if len(self.doubts) > 1:
            each = (f"- {doubt.text[0].upper()}{doubt.text[1:]}" for doubt in self.doubts)
            opening = f"{self.name} raises {len(self.doubts)} doubts:"
            words = [opening, *each, f"Resolve them {where}"]
        return "\n".join([*words, self.lines])

    @property
    def lines(self) -> str:
        """Each table once, and each key once."""
        tables: dict[str, dict[str, str]] = {}
        for table, key, line in (each for doubt in self.doubts for each in doubt.settings):
            tables.setdefault(f"[{table}]", {})[key] = line
        lines = (line for table, keys in tables.items() for line in (table, *keys.values()))
        return "\n".join(f"    {line}" for line in lines)

    def adding(self, sentence: str) -> "Unresolved":
        *others, last = self.doubts
        return Unresolved(self.name, [*others, replace(last, text=f"{last.text} {sentence}")])


def unresolved(name: str, doubt: str, *settings: Setting) -> Unresolved:
    return Unresolved(name, [Doubt(doubt, settings)])


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else toml_value(key)


def toml_value(value: Value) -> str:
    if isinstance(value, date):
        return str(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def toml_line(key: str, value: Value) -> str:
    return f"{toml_key(key)} = {toml_value(value)}"


def setting(table: str, key: str, value: Value, *others: Value, note: str = "") -> Setting:
    note = note or " ".join(f"or {toml_value(other)}" for other in others)
    return Setting(table, toml_key(key), toml_line(key, value) + (f"  # {note}" if note else ""))


def rate_setting(currency: str) -> Setting:
    note = f"only an example: put the euros for one {currency} at your reference date"
    return setting("rates", currency, data.load("currencies").get(currency, 1.0), note=note)
