"""What a header, a title or a cell's format says of units and currencies.

`units_in` and `currency_in` give what is sure, and may be applied. `sizes_in` and `currencies_in`
add what can only raise a doubt: "mil" is a thousand in Spanish, and a million in Czech.
"""

import re
from functools import lru_cache
from itertools import groupby, islice, product

from sme_impact import data
from sme_impact.schemas.inputs.layout import SIZES
from sme_impact.transforms.validation.numbers import CURRENCY_MARKS, PLAIN_MARKS
from sme_impact.transforms.validation.words import header_key

_WORDS, _CLDR = data.load("units"), data.load("cldr")
ISO_CODES, ORDINARY_CODES = set(_CLDR["currencies"]), set(_WORDS["ordinary_codes"])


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


def _by_word(*tables: dict[str, list[str]]) -> dict[str, list[str]]:
    """For each word, without its accents, the keys that list it."""
    keys: dict[str, list[str]] = {}
    for key, words in (entry for table in tables for entry in table.items()):
        for word in words:
            keys.setdefault(header_key(word), []).append(key)
    return keys


_POWERS, _NOUNS = _by_word(_WORDS["powers"], _CLDR["powers"]), _by_word(_CLDR["currencies"])
_NAMED = {power: name for name, power in SIZES.items()}
_ANY_MONEY = re.compile(rf"(?:{_MONEY}|kr|[元円원])(?![^\W\d_])", re.IGNORECASE)
# Chinese, Japanese, Korean and Thai run their words together.
_UNSPACED = r"[\u3040-\ud7af]|พัน|หมื่น|แสน|ล้าน"
_TOKEN = re.compile(rf"[¤()]|\d+|{_UNSPACED}|(?:(?!{_UNSPACED})[^\s\d¤()_.,;:/'’-])+")
# '000 and x 1,000. "76 000 €" is only an amount.
_ZEROS = re.compile(
    r"(?:(?<![\d.,])(?<!\d[ '’])|(?:\bx|×|\(|\b[ie]n) ?1[ ,.'’]?)((?:000[ ,.'’]?)+)(?!\d)"
)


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


@lru_cache(4096)
def sizes_in(text: str) -> list[str]:
    """Every size that its amounts may be in, the likeliest first, as [units] would give it."""
    text = in_words(text).translate(str.maketrans("[]\uff08\uff09", "()()"))
    text = re.sub(r"(?i)\bmil\.", "milion", re.sub(r"_([a-zA-Z]{1,3})$", r" (\1)", text))
    marked = _ANY_MONEY.sub("¤", text)
    words = (token for token in _TOKEN.findall(marked) if token not in ("of", "de", "di", "van"))
    tokens = ["", *words, ""]
    readings = [_powers(*tokens[at - 1 : at + 2]) for at in range(1, len(tokens) - 1)]
    powers: list[int] = []
    for is_size, run in groupby(readings, bool):
        if is_size:  # "Mil millones" and "100 million" are one size each.
            powers += map(sum, product(*islice(run, 3)))
    powers += [zeros.count("0") for zeros in _ZEROS.findall(text)]
    found = [_NAMED.get(power, str(10**power)) for power in powers if 2 < power <= 12]
    return [*dict.fromkeys(found + [unit for unit in units_in(text) if SIZES.get(unit)])]


def _powers(before: str, token: str, after: str) -> list[int]:
    """The powers of ten that a word may stand for, among its neighbours."""
    if re.fullmatch("10{1,3}", token):
        return [token.count("0")] if header_key(after) in _POWERS else []
    key, is_latin = header_key(token), token.isascii()
    if is_latin and (len(key) < 3 or key in _WORDS["ordinary"]):
        is_by_size = len(key) > 2 and header_key(after) in _POWERS
        is_alone = len(key) > 1 and (before, after) == ("(", ")")
        if not ("¤" in (before, after) or is_alone or is_by_size):
            return []
    return [*dict.fromkeys(map(int, _POWERS.get(key, ())))]


@lru_cache(4096)
def currencies_in(text: str) -> list[str]:
    """Every currency that its amounts may be in, the likeliest first."""
    words = re.findall(r"[^\W\d_]+", in_words(text))
    # In a text that is all capitals, any word could pass for a code.
    codes = [word for word in words if word in ISO_CODES - ORDINARY_CODES and not text.isupper()]
    named = [code for word in words for code in _NOUNS.get(header_key(word), ())]
    usual = sorted(named, key=[*data.load("currencies")].index)
    signs = _WORDS["currency_signs"]
    signed = " ".join(each for each in signs if re.search(_any(signs[each]), text, re.I)).split()
    return [*dict.fromkeys(filter(None, [currency_in(text), *codes, *usual, *signed]))]
