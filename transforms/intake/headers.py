"""Which of a file's headers could be which column, and what a header says of its unit."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

from sme_impact import data
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import UNITS, Layout
from sme_impact.schemas.table import Columns, Table
from sme_impact.transforms.intake.layouts import did_you_mean, own_columns, same_header
from sme_impact.transforms.intake.units import in_words, units_in, without_units
from sme_impact.transforms.validation.words import header_key

VOCABULARY = data.load("headers")


class Guess(NamedTuple):
    """`tier` is the table of headers.toml that has the header."""

    name: str
    tier: str

    @property
    def rank(self) -> int:
        return int(VOCABULARY["ranks"].index(self.tier))


@cache
def _guesses(names: tuple[str, ...]) -> dict[str, Guess]:
    listed = {
        key: Guess(name, tier)
        for tier in reversed(VOCABULARY["ranks"])
        for name in names
        for alias in VOCABULARY[tier].get(name, ())
        for key in (header_key(alias), header_key(alias.translate(_UMLAUTS)))
    }
    return listed | {header_key(name): Guess(name, "usual") for name in names}


_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})


def _phrases(header: str) -> list[str]:
    """Each run of a few of its words, the longest first."""
    words = [header_key(word) for word in re.split(r"[\W_]+", in_words(header))]
    starts = range(min(len(words), 8))
    return ["".join(words[at : at + length]) for length in (4, 3, 2, 1) for at in starts]


def mentions(header: str, words: Iterable[str]) -> bool:
    return not set(_phrases(header)).isdisjoint(map(header_key, words))


def quoted(words: Sequence[str], most: int = 40) -> str:
    """A list of a file's own headers, sheets or cells."""
    shown = [f'"{word[:60]}"' for word in words if word]
    more = f", and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def proposal(header: str, name: str) -> dict[str, Any]:
    """The entry under [[proposed]] that offers this header for the column, or an empty one."""
    entries = (each for each in VOCABULARY["proposed"] if each["column"] == name)
    return next((each for each in entries if mentions(header, each["words"])), {})


@dataclass(frozen=True)
class TableSpec:
    """What to look for in a file. `name` is the file's, for messages.

    `table` gains the user's own columns.
    """

    name: str
    table: Table
    layout: Layout

    def __post_init__(self) -> None:
        if own := own_columns(self.layout, self.columns):
            table = replace(self.table, columns=self.columns | own, own=(*self.table.own, *own))
            object.__setattr__(self, "table", table)

    @property
    def columns(self) -> Columns:
        return self.table.columns

    def on_sheet(self, sheet: str | None) -> Self:
        options = self.layout.file.model_copy(update={"sheet": sheet})
        return replace(self, layout=self.layout.model_copy(update={"file": options}))

    def is_label(self, name: str) -> bool:
        """Whether it is a column such as `sector`, on which no weight rests, and nobody named."""
        layout = self.layout
        tables = (layout.columns, layout.types, layout.units, layout.signs, layout.values)
        is_named = any(name in table for table in (*tables, layout.stated))
        return name in self.table.own and not is_named

    def is_carried(self, name: str) -> bool:
        """Whether a column that is read also keeps its own cells."""
        return self.is_label(name) or name in self.table.also_carried

    @cached_property
    def _known(self) -> dict[str, Guess]:
        return _guesses(tuple(self.columns))

    def ignores(self, header: str) -> bool:
        """Whether the layout says that this column is only carried, and is evidence of nothing."""
        ignore = self.layout.ignore
        return ignore.get(header) or any(ignore[key] and same_header(header, key) for key in ignore)

    def placed(self, table: str, headers: Sequence[str]) -> dict[str, Any]:
        """The layout's [when] or [set_aside], by place."""
        found = {}
        for given, content in getattr(self.layout, table).items():
            if not (places := [at for at, each in enumerate(headers) if same_header(each, given)]):
                raise DataRefused(
                    f'{self.name} has no column "{given}"{did_you_mean(given, headers)}, which its '
                    f"layout names under [{table}]. Correct the layout. It has: {quoted(headers)}."
                )
            found[str(places[0])] = content
        return found

    def guess(self, header: str) -> Guess | None:
        if self.ignores(header):
            return None
        if sum(map(str.isdigit, header[:20])) > 4 and header not in self.columns:
            return None  # A cell of data, most likely.
        keys = (header_key(header), header_key(without_units(header)))
        found = (self._known[key] for key in keys if key in self._known)
        for guess in sorted(found, key=lambda guess: guess.tier != "usual"):
            # "drawn %" is not the drawn amount.
            fitting = UNITS.get(self.columns[guess.name].kind, {})
            if header == guess.name or all(unit in fitting for unit in units_in(header)):
                return guess
        return None

    def score(self, cells: Sequence[str]) -> tuple[bool, int]:
        """How like the header a row is: has it the required columns, and how many in all?"""
        mapped = {
            header_key(header): name for name, header in self.layout.columns.items() if header
        }
        named = {
            (mapped and mapped.get(header_key(cell))) or (self.guess(cell) or [None])[0]
            for cell in cells
            if 0 < len(cell) < 200
        } - {None}
        required = set(self.table.required)
        return bool(named) and {*named, *self.layout.stated} >= required, len(named)

    def mapped(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """The places with each header that the layout names."""
        return {
            name: [at for at, header in enumerate(headers) if header == given.strip()]
            or [at for at, header in enumerate(headers) if header_key(header) == header_key(given)]
            for name, given in self.layout.columns.items()
            if given
        }

    def candidates(self, headers: Sequence[str]) -> dict[str, dict[int, Guess]]:
        """The places that could be each column which the layout does not map."""
        mapped = self.mapped(headers)
        # To give a column a name of one's own does not stop it from being read.
        taken = {at for name in mapped if name not in self.table.own for at in mapped[name]}
        found: dict[str, dict[int, Guess]] = {}
        for place, header in enumerate(headers):
            guess = self.guess(header)
            if not guess or place in taken or guess.name in self.layout.columns:
                continue
            if guess.tier == "usual" or guess.name not in self.layout.constants:
                found.setdefault(guess.name, {})[place] = guess
        return found

    def figures(self, headers: Sequence[str]) -> dict[int, str | None]:
        """The places that may hold figures, each with the unit that the layout or header states."""
        return {
            place: self.layout.units.get(name) or self.stated_unit(name, headers[place])
            for name, places in (*self.candidates(headers).items(), *self.mapped(headers).items())
            for place in places
            if self.columns[name].kind in UNITS
        }

    def unchanged(self, headers: Sequence[str]) -> list[int]:
        """Of those, the places that may be carried as they are."""
        mapped = self.mapped(headers)
        return [at for name in mapped if self.is_carried(name) for at in mapped[name]] + [
            place
            for name, found in self.candidates(headers).items()
            for place, guess in found.items()
            if self.is_carried(name) or len(found) > 1
        ]

    def stated_unit(self, name: str, header: str) -> str | None:
        stated = [unit for unit in units_in(header) if unit in UNITS[self.columns[name].kind]]
        # In "EUR (thousands)", the size is what matters.
        return min(stated, key=lambda unit: unit == "units", default=None)

    def resembled(self, header: str, absent: Collection[str]) -> Iterator[str]:
        """The absent columns of which a header is a near miss, the nearest first."""
        known = {
            key: guess.name
            for key, guess in self._known.items()
            if guess.name in absent and guess.tier == "usual"
        }
        key = header_key(header)
        close = get_close_matches(key, known, n=1, cutoff=0.8) if len(key) > 3 else []
        return (known[key] for key in (*close, *_phrases(header)) if key in known)
