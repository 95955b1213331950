"""A refusal that a layout can settle, and the lines that settle it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from pathlib import Path

from sme_impact.flows.config.layouts import own_layout
from sme_impact.flows.config.toml_files import DATA, read_toml
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import Value


@dataclass(frozen=True)
class Doubt:
    """Each of `settings` is from `setting`. As they stand, they give the likeliest answer."""

    text: str
    settings: tuple[str, ...]
    column: str = ""  # Ours, if the doubt is which header holds it.
    not_among: tuple[str, ...] = ()  # The file's headers, if the one that was named is not there.


class Unsettled(DataRefused):
    """All of one file's doubts. Its message ends with lines to paste into the layout."""

    def __init__(self, name: str, doubts: Sequence[Doubt]) -> None:
        super().__init__(name, doubts)
        self.name, self.doubts = name, list(doubts)

    def __str__(self) -> str:
        where = f"in its layout ({own_layout(Path(self.name or 'file')).name}):"
        words = [f"{self.name}: {self.doubts[0].text} Settle it {where}"]
        if len(self.doubts) > 1:
            each = (f"- {doubt.text[0].upper()}{doubt.text[1:]}" for doubt in self.doubts)
            words = [
                f"{self.name} raises {len(self.doubts)} doubts:",
                *each,
                f"Settle them {where}",
            ]
        return "\n".join([*words, self.lines])

    @property
    def lines(self) -> str:
        """Each table once, and each key once."""
        tables: dict[str, dict[str, str]] = {}
        for each in (each for doubt in self.doubts for each in doubt.settings):
            table, line = each.split("\n")
            tables.setdefault(table, {})[key_of(line)] = line
        return "\n".join(line for table, keys in tables.items() for line in (table, *keys.values()))

    def adding(self, sentence: str) -> "Unsettled":
        *others, last = self.doubts
        return Unsettled(self.name, [*others, replace(last, text=f"{last.text} {sentence}")])


def unsettled(name: str, doubt: str, *settings: str) -> Unsettled:
    return Unsettled(name, [Doubt(doubt, settings)])


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else toml_value(key)


def toml_value(value: Value) -> str:
    if isinstance(value, date):
        return str(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def toml_line(key: str, value: Value) -> str:
    return f"{toml_key(key)} = {toml_value(value)}"


def key_of(line: str) -> str:
    return str(re.findall(r'"(?:\\.|[^"])*"|\w+', line)[0])


def setting(table: str, key: str, value: Value, *others: Value, note: str = "") -> str:
    """A table's name, and one line of it."""
    note = note or " ".join(f"or {toml_value(other)}" for other in others)
    return f"    [{table}]\n    {toml_line(key, value)}" + (f"  # {note}" if note else "")


@cache
def rough_rates() -> dict[str, float]:
    return read_toml(DATA / "currencies.toml")


def rate_setting(currency: str) -> str:
    note = f"only an example: put the euros for one {currency} at your reference date"
    return setting("rates", currency, rough_rates().get(currency, 1.0), note=note)
