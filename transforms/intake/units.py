"""What a header, a title or a cell's format says of units and currencies."""

import re
from functools import lru_cache

from sme_impact import data
from sme_impact.transforms.validation.numbers import CURRENCY_MARKS, PLAIN_MARKS

_WORDS = data.load("units")


def _any(patterns: list[str]) -> str:
    return f"(?:{'|'.join(patterns)})"


def _mark(mark: str) -> str:
    """Most are also words, as "try" and "Ft" are, so their case counts."""
    return re.escape(mark) if mark in PLAIN_MARKS else f"(?-i:{re.escape(mark)})"


_CURRENCIES: dict[str, str] = {
    **{_any(names): code for code, names in _WORDS["currency_names"].items()},
    **{_mark(mark): CURRENCY_MARKS[mark] for mark in sorted(CURRENCY_MARKS, key=len, reverse=True)},
}
_MONEY = _any(list(_CURRENCIES))
_OF_MONEY = rf"(?:[ _]*{_any(_WORDS['of'])}?[ _]*MONEY)?"
_SIZES = {
    size: [f"(?:MONEY[ _]?)?{_any(words)}{_OF_MONEY}"] for size, words in _WORDS["sizes"].items()
}
_PATTERNS = {
    unit: _any([*_SIZES.get(unit, []), *_WORDS["units"].get(unit, [])])
    for unit in {**_SIZES, **_WORDS["units"]}
} | {"units": "MONEY"}
_UNIT = re.compile(
    r"(?:(?<![^\W_])|(?=[%€$£]))(?:{}[ _]+)?{}(?![^\W_])".format(
        _any(_WORDS["before"]), _any([f"(?P<{unit}>{words})" for unit, words in _PATTERNS.items()])
    ).replace("MONEY", _MONEY),
    re.IGNORECASE,
)
_CURRENCY = re.compile("|".join(f"({pattern})" for pattern in _CURRENCIES), re.IGNORECASE)
_OTHER_SIZES = re.compile(_any(_WORDS["other_sizes"]), re.IGNORECASE)


def in_words(header: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)


def units_in(text: str) -> list[str]:
    return [str(found.lastgroup) for found in _UNIT.finditer(in_words(text))]


@lru_cache(4096)  # Files of one run share their headers.
def without_units(text: str) -> str:
    return _UNIT.sub("", in_words(text))


def currency_in(text: str) -> str | None:
    for unit in _UNIT.finditer(in_words(text)):
        if unit.lastgroup in (*_SIZES, "units") and (found := _CURRENCY.search(unit[0])):
            return list(_CURRENCIES.values())[(found.lastindex or 0) - 1]
    return None


def speaks_of_size(title: str) -> bool:
    return bool(_SIZES.keys() & units_in(title) or _OTHER_SIZES.search(title))
