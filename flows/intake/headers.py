"""Which of a file's headers is which column, and what a header says of its unit."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, cached_property

from sme_impact.flows.config.layouts import did_you_mean, setting, unsettled
from sme_impact.flows.config.toml_files import DATA, read_toml
from sme_impact.reports.wording import quoted
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.layout import UNITS, Layout
from sme_impact.schemas.table import Columns, Table
from sme_impact.transforms.validation.numbers import CURRENCY_MARKS
from sme_impact.transforms.validation.words import header_key

_MONEY = r"(?:€|\$|£|euros?|eur|(?:us[ _]?)?dollars?|usd|gbp|chf)"
_OF_MONEY = rf"(?:[ _]*(?:of|d['’e])?[ _]*{_MONEY})?"
_UNIT_WORDS = {
    "thousands": rf"(?<=\()k(?=\))|k[ _]?{_MONEY}|{_MONEY}[ _]?(?:k|['’]?000s?)|teur|['’]000s?|000s"
    rf"|(?:{_MONEY}[ _]?)?(?:thousands?|milliers?){_OF_MONEY}",
    "millions": rf"(?<=\()m(?:io|n)?(?=\))|m(?:io|n)?[ _]?{_MONEY}|{_MONEY}[ _]?m(?:io|n)?"
    rf"|(?:{_MONEY}[ _]?)?millions?{_OF_MONEY}",
    "cents": rf"(?:{_MONEY}[ _]?)?(?:cents|centimes){_OF_MONEY}",
    "units": rf"{_MONEY}|jpy|cad|aud|sek|nok|dkk|pln|czk|huf|ron|cny|xpf",
    "percent": r"%|pct|per ?cent(?:age)?|pourcent(?:age)?",
    "months": r"months?|mois",
    "days": r"days?|jours?",
    "years": r"years?|yrs|ans|ann[ée]es?",
}
_UNIT = re.compile(
    r"(?:(?<![^\W_])|(?=[%€$£]))(?:(?:in|en)[ _]+)?(?:{})(?![^\W_])".format(
        "|".join(f"(?P<{unit}>{words})" for unit, words in _UNIT_WORDS.items())
    ),
    re.IGNORECASE,
)


def _in_words(header: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)


def units_in(text: str) -> list[str]:
    """The units that a header or a title speaks of."""
    return [str(found.lastgroup) for found in _UNIT.finditer(_in_words(text))]


def currency_in(header: str) -> str | None:
    for found in _UNIT.finditer(_in_words(header)):
        for mark, code in (*CURRENCY_MARKS.items(), ("DOLLAR", "USD")):
            if mark in found[0].upper():
                return code
    return None


@cache
def _aliases(tier: str) -> dict[str, str]:
    columns = read_toml(DATA / "headers.toml")[tier]
    return {header_key(alias): name for name, aliases in columns.items() for alias in aliases}


@dataclass(frozen=True)
class TableSpec:
    """What to look for in a file. `name` is the file's, for messages."""

    name: str
    table: Table
    layout: Layout

    @property
    def columns(self) -> Columns:
        return self.table.columns

    def is_lenient(self, name: str) -> bool:
        """Whether a doubt about this column is only a warning: nobody asked for it to be read."""
        layout = self.layout
        named = (*layout.columns, *layout.units, *layout.values, *layout.constants)
        return name in self.table.also_carried and name not in named

    @cached_property
    def _usual(self) -> dict[str, str]:
        return _aliases("usual") | {header_key(name): name for name in self.columns}

    def _guess(self, header: str) -> tuple[str, bool] | None:
        """The column that a header names, and whether it does so beyond doubt."""
        if sum(map(str.isdigit, header[:20])) > 4:  # A cell of data, most likely.
            return None
        bare = header_key(_UNIT.sub("", _in_words(header)))
        for names, sure in ((self._usual, True), (_aliases("loose"), False)):
            if (name := names.get(header_key(header)) or names.get(bare)) in self.columns:
                # "drawn %" is not the drawn amount.
                fitting = UNITS.get(self.columns[name].kind, {})
                if all(unit in fitting for unit in units_in(header)) or header == name:
                    return name, sure
        return None

    def score(self, cells: Sequence[str]) -> tuple[bool, int]:
        """How like the header a row is: has it the required columns, and how many in all?"""
        mapped = {
            header_key(header): name for name, header in self.layout.columns.items() if header
        }
        named = {
            mapped.get(header_key(cell)) or (self._guess(cell) or [None])[0]
            for cell in cells
            if 0 < len(cell) < 200
        } - {None}
        required = set(self.table.required)
        return bool(named) and {*named, *self.layout.constants} >= required, len(named)

    def bind(self, headers: Sequence[str]) -> dict[str, int]:
        """The place of each column that the file has."""
        places = {
            name: self._mapped(name, header, headers)
            for name, header in self.layout.columns.items()
            if header
        }
        for name, found in self.candidates(headers, places.values()).items():
            if len(found) == 1:
                places[name] = found[0]
            elif not self.is_lenient(name):
                raise self._two_for_one(name, [headers[place] for place in found])
        return {name: places[name] for name in self.columns if name in places}

    def candidates(self, headers: Sequence[str], taken: Collection[int]) -> dict[str, list[int]]:
        """The places that could be each column which the layout does not map."""
        sure: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for place, header in enumerate(headers):
            guess = self._guess(header)
            if guess and place not in taken and guess[0] not in self.layout.columns:
                (sure if guess[1] else loose).setdefault(guess[0], []).append(place)
        return {name: loose[name] for name in loose if name not in self.layout.constants} | sure

    def figures(self, headers: Sequence[str]) -> dict[int, str | None]:
        """The places that hold figures, each with the unit that the layout or its header states."""
        return {
            place: self.layout.units.get(name) or self.stated_unit(name, headers[place])
            for name, place in self.bind(headers).items()
            if self.columns[name].kind in UNITS
        }

    def unchanged(self, headers: Sequence[str]) -> list[int]:
        """The places that are read, and also carried as they are."""
        return [at for name, at in self.bind(headers).items() if name in self.table.also_carried]

    def stated_unit(self, name: str, header: str) -> str | None:
        stated = [unit for unit in units_in(header) if unit in UNITS[self.columns[name].kind]]
        # In "EUR (thousands)", the size is what matters.
        return min(stated, key=lambda unit: unit == "units", default=None)

    def _mapped(self, name: str, given: str, headers: Sequence[str]) -> int:
        places = [at for at, header in enumerate(headers) if header == given.strip()] or [
            at for at, header in enumerate(headers) if header_key(header) == header_key(given)
        ]
        if len(places) > 1:
            raise self._two_for_one(name, [headers[place] for place in places])
        if not places:
            raise unsettled(
                self.name,
                f'the layout takes {name} from "{given}", but there is no such column'
                f"{did_you_mean(given, headers)}. It has: {quoted(headers)}.",
                setting("columns", name, "ITS HEADER"),
            )
        return places[0]

    def _two_for_one(self, name: str, headers: list[str]) -> Exception:
        rename = " Give them different headers." if len(set(headers)) < len(headers) else ""
        doubt = f"{len(headers)} columns could be {name}: {quoted(headers)}.{rename}"
        return unsettled(self.name, doubt, setting("columns", name, *dict.fromkeys(headers)))

    def missing(self, names: Sequence[str], headers: Sequence[str]) -> Exception:
        """The refusal of a file that has none of `names`."""
        if {"instrumentidentifier", "instrmntid"} & set(map(header_key, headers)):
            return DataRefused(f"{self.name} looks like AnaCredit. Give --layout anacredit.")
        likely = next((text for text in headers if self.resembled(text, names)), "ITS HEADER")
        return unsettled(
            self.name,
            f"there is no column {' or '.join(names)}. It has: {quoted(headers)}.",
            setting("columns", self.resembled(likely, names) or names[0], likely),
        )

    def resembled(self, header: str, absent: Sequence[str]) -> str | None:
        """The absent column of which a header is a near miss."""
        known = {key: name for key, name in self._usual.items() if name in absent}
        key = header_key(header)
        close = get_close_matches(key, known, n=1, cutoff=0.8) if len(key) > 3 else []
        words = [header_key(word) for word in re.split(r"[\W_]+", _in_words(header))]
        runs = (
            "".join(words[start : start + length])
            for length in (4, 3, 2, 1)
            for start in range(min(len(words), 8))
        )
        return next((known[key] for key in (*close, *runs) if key in known), None)
