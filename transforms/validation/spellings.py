"""What a header or a cell speaks of, and the usual spellings of our codes."""

import re
from functools import cache, lru_cache

from sme_impact import data
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.schemas.table import Column
from sme_impact.transforms.validation.words import REMEMBERED, code_key, header_key, spaced

_VALUES = data.load("values")


@cache
def _pattern(topics: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(each for topic in topics for each in data.load("topics")[topic]))


@lru_cache(4 * REMEMBERED)
def speaks_of(text: str, *topics: str) -> bool:
    """Whether it speaks of any of these of topics.toml."""
    return _pattern(topics).search(spaced(text)) is not None


def is_no_loan(cell: str) -> bool:
    """Whether it names a kind of exposure that must not be weighed as a loan, such as equity."""
    is_named = speaks_of(cell, "specialised", "no_loan", "maybe_no_loan")
    return is_named and not speaks_of(cell, "negation")


def is_bad_status(cell: str) -> bool:
    """Such as "Charged Off", "douteux" or "non-performing", and not "no default"."""
    words = re.sub(r"\bno[nt] (?=perform|accrual)", "non", spaced(cell))
    is_named = speaks_of(words, "default", "bad_debt", "write_off")
    # "Does not meet the policy. Status: Charged Off" denies nothing.
    is_denied = speaks_of(" ".join(words.split()[-4:]), "negation")
    return is_named and not (is_denied or speaks_of(words, "no_event"))


@cache
def spellings(name: str, column: Column) -> dict[str, str]:
    """Each spelling's code."""
    usual = _VALUES["spellings"].get(_VALUES["spelt_as"].get(name, name), {})
    return {each: code for code in column.choices for each in (code, *usual.get(code, ()))}


@cache
def _by_key(name: str, column: Column) -> dict[str, str]:
    return {code_key(each): code for each, code in spellings(name, column).items()}


def sure_code(cell: str, name: str, column: Column) -> str | None:
    return _by_key(name, column).get(code_key(cell))


@lru_cache(REMEMBERED)
def likely_code(cell: str, name: str, column: Column) -> str | None:
    """The code that a cell spells, or else one to propose for it."""
    proposed = {} if speaks_of(cell, "negation") else _VALUES["proposed"].get(name, {})
    near = (code for code, each in proposed.items() if re.search("|".join(each), spaced(cell)))
    return sure_code(cell, name, column) or next(near, None)


def other_exposure(text: str) -> dict[str, str]:
    """The asset_kind, or the kind of specialised lending, that a cell or a header speaks of."""
    for name in ("specialised", "asset_kind"):
        if (code := likely_code(text, name, REGISTER[name])) and code != "loan":
            return {name: code}
    return {}


@cache
def _countries() -> dict[str, str]:
    spelt = data.load("countries")
    return {each: code for code, names in spelt.items() for each in (code.lower(), *names.split())}


def country_code(cell: str) -> str | None:
    """From a code of ISO 3166, or the country's name. NA is Namibia, and N/A is not."""
    key = header_key(cell)
    if key.isdecimal():
        return _countries().get(key.zfill(3))
    return _countries().get(key) if len(key) > 2 or cell.strip().isalpha() else None
