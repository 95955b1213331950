"""Words as people type them: headers, codes, grades, and the many ways to say "nothing"."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import polars as pl

# With those that do not break, and those that cannot be seen.
SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u200b\ufeff"

# There is no such value. For an undrawn amount, that means 0.
_NOTHING = (
    *("", "none", "néant", "sans objet"),
    *("non-applicable", "non applicable", "not applicable", "not_appl"),
)
# There may be a value, but the file does not give it.
_UNKNOWN = (
    *("n/a", "na", "n.a.", "n.a", "#n/a", "<na>", "n.d.", "n.d", "nd", "n/d", "n.c.", "n/c", "nc"),
    *("-", "--", "–", "—", "?", ".", "null", "(null)", "\\n", "unknown", "missing", "inconnu"),
    *("not available", "not required", "non disponible", "non renseigné", "non communiqué"),
)
# No identifier is one of those. Some of these could be one, so there the whole column decides.
NOTHING = (
    *_NOTHING,
    *("nd5", "nd,5", "nil", "aucun", "aucune", "neant"),
    *("kein", "keine", "keiner", "keins", "ohne", "entfällt", "entfaellt", "nicht zutreffend"),
    *("nessuno", "nessuna", "nessun", "non applicabile"),
    *("ninguno", "ninguna", "ningún", "no aplica", "no aplicable", "no procede"),
    *("geen", "nvt", "n.v.t.", "n.v.t", "niet van toepassing"),
)
_ALSO_UNKNOWN = (
    *(f"nd{comma}{code}" for code in "123467" for comma in ("", ",")),  # ESMA's, and the ECB's.
    *("no data", "not known", "not provided", "undefined", "(blank)", "---", "inconnue", "(vide)"),
    *("k.a.", "k. a.", "k.a", "keine angabe", "keine angaben", "unbekannt", "n.v.", "n/v", "#nv"),
    *("nicht verfügbar", "nicht vorhanden", "nicht bekannt", "(leer)"),
    *("non disponibile", "sconosciuto", "non noto", "mancante", "#n/d", "(vuoto)"),
    *("no disponible", "desconocido", "sin datos", "sin dato", "s/d", "no consta", "no informado"),
    *("onbekend", "niet beschikbaar", "niet bekend", "n.b.", "#n/b", "(leeg)"),
)
ABSENT = (*NOTHING, *_UNKNOWN, *_ALSO_UNKNOWN)
NO_IDENTIFIER = (*_NOTHING, *_UNKNOWN, "nan")
# ESMA's ND4 names the day from which there will be a value.
_NOT_YET = r"^nd,?4[-, ][-0-9/ ]+$"

# The bank states that there is no rating, which is more than an empty cell does.
UNRATED = (
    *("nr", "n.r.", "wr", "unrated", "not rated", "non noté", "non coté", "non notée"),
    *("ohne rating", "kein rating", "nicht geratet", "ungeratet"),
    *("senza rating", "privo di rating"),
    *("sin calificación", "sin calificar", "sin rating", "geen rating", "zonder rating"),
)

DEFAULT_WORDS = (
    *("default", "defaulted", "in default", "défaut", "en défaut", "ausfall", "ausgefallen"),
    *("sofferenza", "inadempiente", "impago", "en impago", "incumplimiento", "wanbetaling"),
)
_PERFORMING = (
    *("performing", "not in default", "sain", "nicht ausgefallen", "kein ausfall", "in bonis"),
    *("bonis", "al corriente", "niet in default"),
)
# A lone S is missing: it is "sì" and "sí", but also "sain". Only an N beside it tells.
_TRUE = (
    *("true", "t", "yes", "y", "1", "oui", "o", "vrai", "wahr", "ja", "j"),
    *("sì", "vero", "verdadero", "waar"),
)
_FALSE = ("false", "f", "no", "n", "0", "non", "faux", "falsch", "nein", "falso", "nee", "onwaar")
BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
DEFAULT_STATUSES = dict.fromkeys(DEFAULT_WORDS, True) | dict.fromkeys(_PERFORMING, False)

_DASHES = str.maketrans("−–—\u2011", "----")
REMEMBERED = 4096  # Files of one run share their headers and codes.


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(REMEMBERED)
def header_key(header: str) -> str:
    """What is left of a header without its case, accents, spacing and punctuation."""
    return "".join(filter(str.isalnum, _unaccented(header.replace("º", ""))))


@lru_cache(REMEMBERED)
def spaced(text: str) -> str:
    """Its words, in lower case and without accents: "ChgOff_Date" is "chg off date"."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text[:200])
    return " ".join(re.findall(r"[^\W_]+", _unaccented(apart)))


@lru_cache(REMEMBERED)
def code_key(code: str) -> str:
    """The same for a cell, whose signs count: 3+ is not 3-, but 37.0 is 37."""
    key = _unaccented(code.strip(SPACES)).translate(_DASHES)
    key = re.sub(r"(?<=[a-z])[\s_-]+(?=[a-z])|\s+", "", key)
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", key)


_FLAGS = {code_key(word): value for word, value in BOOLEANS.items()}


def flag_of(cell: str) -> bool | None:
    """None if it is neither true nor false."""
    return _FLAGS.get(code_key(cell))


def any_of(words: Iterable[str]) -> str:
    """A pattern that Polars accepts. It refuses some of the escapes that `re.escape` writes."""
    return "|".join(re.sub(r"[.?()\\]", r"\\\g<0>", word) for word in words)


def is_among(cells: pl.Series, words: Iterable[str]) -> pl.Series:
    return cells.str.strip_chars(SPACES).str.to_lowercase().is_in(list(words))


def is_absent(cells: pl.Series) -> pl.Series:
    words = cells.str.strip_chars(SPACES).str.to_lowercase()
    return words.is_in(list(ABSENT)) | words.str.contains(_NOT_YET)


def is_unknown(cells: pl.Series) -> pl.Series:
    return is_absent(cells) & ~is_among(cells, NOTHING)


def says_nothing(cell: str) -> bool:
    word = cell.strip(SPACES).lower()
    return word in ABSENT or re.match(_NOT_YET, word) is not None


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
    nothing = is_among(text, NO_IDENTIFIER).fill_null(False)
    return text.set(nothing, None), rounded


_UNUSUAL_IDENTIFIER = rf"^[ =]|[^!-~]$|[^ -~]|[eE]\+|^(?i:{any_of(NO_IDENTIFIER)})$"
