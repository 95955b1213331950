"""Words as people type them: headers, codes, grades, and the many ways to say "nothing"."""

import re
import unicodedata
from collections.abc import Iterable

import polars as pl

# With those that do not break, and those that cannot be seen.
SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u200b\ufeff"

# There is no such value. For an undrawn amount, that means 0.
NOTHING = (
    *("", "none", "néant", "sans objet"),
    *("non-applicable", "non applicable", "not applicable", "not_appl"),
)
# There may be a value, but the file does not give it.
UNKNOWN = (
    *("n/a", "na", "n.a.", "n.a", "#n/a", "<na>", "n.d.", "n.d", "nd", "n/d", "n.c.", "n/c", "nc"),
    *("-", "--", "–", "—", "?", ".", "null", "(null)", "\\n", "unknown", "missing", "inconnu"),
    *("not available", "not required", "non disponible", "non renseigné", "non communiqué"),
)
ABSENT = (*NOTHING, *UNKNOWN)

# The bank states that there is no rating, which is more than an empty cell does.
UNRATED = ("nr", "n.r.", "wr", "unrated", "not rated", "non noté", "non coté", "non notée")

DEFAULT_WORDS = ("default", "defaulted", "in default", "défaut", "en défaut")
_TRUE = ("true", "t", "yes", "y", "1", "oui", "o", "vrai", "wahr", "ja")
_FALSE = ("false", "f", "no", "n", "0", "non", "faux", "falsch", "nein")
BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
DEFAULT_STATUSES = dict.fromkeys(DEFAULT_WORDS, True) | dict.fromkeys(
    ("performing", "not in default", "sain"), False
)

_DASHES = str.maketrans("−–—\u2011", "----")


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def header_key(header: str) -> str:
    """What is left of a header without its case, accents, spacing and punctuation."""
    return "".join(filter(str.isalnum, _unaccented(header.replace("º", ""))))


def code_key(code: str) -> str:
    """The same for a cell, whose signs count: 3+ is not 3-, but 37.0 is 37."""
    key = _unaccented(code.strip(SPACES)).translate(_DASHES)
    key = re.sub(r"(?<=[a-z])[\s_-]+(?=[a-z])|\s+", "", key)
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", key)


def is_among(cells: pl.Series, words: Iterable[str]) -> pl.Series:
    return cells.str.strip_chars(SPACES).str.to_lowercase().is_in(list(words))


def as_text(cells: pl.Series) -> pl.Series:
    """Typed cells as a person would write them: 37, not 37.0."""
    text = cells.cast(pl.String)
    if cells.dtype.is_float() or cells.dtype.is_decimal():
        return text.str.replace(r"\.0+$", "")
    return text


def identifiers(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Identifiers, and which of them a spreadsheet has rounded to something like 1.23E+11."""
    text = as_text(cells)
    # One scan spares a clean column all the rest.
    if not cells.dtype.is_float() and not text.str.contains(_UNUSUAL_IDENTIFIER).any():
        return text, pl.repeat(False, len(text), eager=True)
    text = text.str.strip_chars(SPACES).str.replace(r'^="(.*)"$', "$1").str.normalize("NFC")
    rounded = text.str.contains(r"^\d([.,]\d+)?[eE]\+\d+$").fill_null(False)
    if cells.dtype.is_float():
        rounded |= cells.abs().ge(2**24 if cells.dtype == pl.Float32 else 2**53).fill_null(False)
    nothing = is_among(text, (*ABSENT, "nan")).fill_null(False)
    return text.set(nothing, None), rounded


_UNUSUAL_IDENTIFIER = "|".join(
    [
        r"^[ =]|[^!-~]$|[^ -~]|[eE]\+|^(?i:nan",
        *(re.sub(r"[.?()\\]", r"\\\g<0>", word) for word in ABSENT[1:]),
        ")$",
    ]
)
