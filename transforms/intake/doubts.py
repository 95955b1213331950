"""A refusal that a layout can resolve, and the lines that resolve it."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import PurePath
from typing import NamedTuple

from sme_impact import data
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import Layout, Value, toml_key
from sme_impact.schemas.inputs.reading import Plan
from sme_impact.schemas.inputs.register import SPECIALISED
from sme_impact.transforms.intake.layouts import own_layout

Written = Value | list[Value] | dict[str, Value]


class Setting(NamedTuple):
    """One line of a layout. Its table and key are as TOML writes them.

    It `is_open` if nothing in the file speaks for it. A draft then leaves it to the user.
    """

    table: str
    key: str
    line: str
    is_open: bool = False


@dataclass(frozen=True)
class Doubt:
    """As they stand, its `settings` give the likeliest answer."""

    text: str
    settings: tuple[Setting, ...]
    column: str = ""  # Ours, if the doubt is which header holds it.
    not_among: tuple[str, ...] = ()  # The file's headers, if the one that was named is not there.


class Unresolved(DataRefused):
    """All of one file's doubts. Its message ends with lines to paste into the layout."""

    def __init__(self, name: str, doubts: Sequence[Doubt], layout: str = "") -> None:
        super().__init__(name, doubts, layout)
        self.name, self.doubts = name, list(doubts)
        self.layout = layout or own_layout(PurePath(name or "file")).name

    def __str__(self) -> str:
        where = f"in its layout ({self.layout}):"
        words = [f"{self.name}: {self.doubts[0].text} Resolve it {where}"]
        if len(self.doubts) > 1:
            each = (f"- {doubt.text[0].upper()}{doubt.text[1:]}" for doubt in self.doubts)
            opening = f"{self.name} raises {len(self.doubts)} doubts:"
            words = [opening, *each, f"Resolve them {where}"]
        return "\n".join([*words, self.lines])

    @property
    def lines(self) -> str:
        settings = (each for doubt in self.doubts for each in doubt.settings)
        return "\n".join(f"    {line}" for line in as_toml(settings))

    def adding(self, sentence: str) -> "Unresolved":
        *others, last = self.doubts
        return Unresolved(self.name, [*others, replace(last, text=f"{last.text} {sentence}")])


def as_toml(settings: Iterable[Setting], before: str = "") -> Iterator[str]:
    """Each table once, and each key once: the later line wins. `before` leads each heading."""
    tables: dict[str, dict[str, str]] = {"": {}}
    for each in settings:
        tables.setdefault(each.table, {})[each.key] = each.line
    for table, lines in tables.items():
        if table:
            yield f"{before}[{table}]"
        yield from lines.values()


def unresolved(name: str, doubt: str, *settings: Setting) -> Unresolved:
    return Unresolved(name, [Doubt(doubt, settings)])


def toml_value(value: Written) -> str:
    if isinstance(value, date):
        return str(value)
    if isinstance(value, dict):
        return f"{{ {', '.join(toml_line(key, each) for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")


def toml_line(key: str, value: Written) -> str:
    return f"{toml_key(key)} = {toml_value(value)}"


def setting(
    table: str, key: str, value: Written, *others: Value, note: str = "", is_open: bool = False
) -> Setting:
    note = note or " ".join(f"or {toml_value(other)}" for other in others)
    line = toml_line(key, value) + (f"  # {note}" if note else "")
    return Setting(table, toml_key(key), line, is_open)


def rate_setting(currency: str, layout: Layout) -> Setting:
    table = "".join(["rates", *(f".{day}" for day in layout.rates_at)])
    note = f"only an example: put the euros for one {currency} at your reference date"
    example = data.load("currencies").get(currency, 1.0)
    return setting(table, currency, example, note=note, is_open=True)


def set_aside_setting(header: str, cells: Sequence[str], layout: Layout, note: str = "") -> Setting:
    aside = [*layout.set_aside.get(header, ()), *cells]
    return setting("set_aside", header, aside, note=note, is_open=True)


def kind_settings(
    header: str, kinds: Mapping[str, Mapping[str, str]], plan: Plan, **also: str
) -> Iterator[Setting]:
    """For cells that are no plain loans, each with the `other_exposure` that it names, if any."""
    aside = []
    for cell, kind in kinds.items():
        case: dict[str, Value] = {**(kind or {"specialised": "project_construction"}), **also}
        note = ""
        if kind.get("asset_kind") == "outside" and "reported_rwa" not in plan.fields:
            aside.append(cell)
            continue
        if not kind:
            note = f"or its kind: {', '.join(SPECIALISED)}"
        elif kind.get("specialised") == "project":
            case["specialised"], note = "project_construction", 'or "project", if it is operating'
        earlier = plan.layout.when.get(header, {}).get(cell, {})
        yield setting(
            f"when.{toml_key(header)}", cell, earlier | case, note=note, is_open=bool(note)
        )
    if aside:
        note = 'to keep them as asset_kind "outside", give their RWA in a column reported_rwa'
        yield set_aside_setting(header, aside, plan.layout, note)
