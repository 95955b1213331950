"""Numbers as people write them. The decimal mark is an argument: no cell chooses its own."""

import re

import polars as pl

from sme_impact.transforms.validation.words import SPACES

_CODES = "EUR USD GBP CHF JPY CAD AUD SEK NOK DKK PLN CZK HUF RON CNY XPF"
# Marks that mean a currency in any case of letters.
PLAIN_MARKS = {"€": "EUR", "$": "USD", "US$": "USD", "£": "GBP", "¥": "JPY"} | {
    spelling: spelling.upper()[:3] for spelling in (*_CODES.split(), "eur", "euro", "euros")
}
_OTHER_CODES = (
    "BGN HRK ISK RSD MKD BAM MDL UAH RUB TRY ILS AED SAR EGP MAD TND XOF XAF ZAR NGN KES INR IDR "
    "THB MYR PHP KRW SGD HKD NZD MXN BRL ARS CLP COP"
)
CURRENCY_MARKS = (
    PLAIN_MARKS
    | {code: code for code in _OTHER_CODES.split()}
    | {"Kč": "CZK", "zł": "PLN", "Ft": "HUF", "lei": "RON", "лв": "BGN", "₺": "TRY", "₽": "RUB"}
    | {"₴": "UAH", "₹": "INR", "₪": "ILS", "₩": "KRW", "R$": "BRL"}
)
_MARKS = sorted(CURRENCY_MARKS, key=len, reverse=True)
_MARK = "(?:{})".format("|".join(_MARKS).replace("$", r"\$"))
_GAP = f"[{SPACES}]*"
_GROUPERS = " \u00a0\u2007\u2009\u202f'’"

# Ends a number that a workbook or JSON held as a number. Such a cell has a decimal point whatever
# the text around it has, and says nothing of that text.
TYPED = "e0"

# 1,234 and 1.234: a thousand and more, or one and a bit.
_EITHER_WAY = r"^[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*$"


def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else "."
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (other, _GROUPERS))
    grouped += f"|[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}}"  # India's 12,34,567.
    digits = (
        f"(?:(?:{grouped})(?:[{decimal}][0-9]*)?"
        f"|(?:[0-9]+[{decimal}]?[0-9]*|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
        f"|[0-9]+[.][0-9]+{TYPED})"
    )
    sign = f"(?:[-+−]{_GAP})?"
    body = (
        f"(?:{sign}{_MARK}{_GAP}{digits}|{_MARK}{_GAP}{sign}{digits}"
        f"|{sign}{digits}(?:{_GAP}(?:{_MARK}|%))?)"
    )
    return rf"^{_GAP}(?:{body}|(?:{_MARK}{_GAP})?\({body}\)){_GAP}$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def typed(number: str) -> str:
    return number + TYPED if "." in number and "e" not in number else number


def typed_cells(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.contains(r"\.[0-9]+$")).then(text + TYPED).otherwise(text)


def numbers(text: pl.Series, decimal: str) -> pl.Series:
    """Each cell's number, or null. Currency and percent signs are passed over, not applied."""
    if decimal == "," and text.str.contains("[^0-9,]").any():
        return finite(_formatted(text, decimal))
    bare = text if decimal == "." else text.str.replace(",", ".", literal=True)
    values = bare.cast(pl.Float64, strict=False)
    if values.null_count() > text.null_count():
        rest = (values.is_null() & text.is_not_null()).arg_true()
        values = values.scatter(rest, _formatted(text.gather(rest), decimal))
    return finite(values)


def _formatted(text: pl.Series, decimal: str) -> pl.Series:
    """Numbers with grouped digits, signs and symbols."""
    swaps = dict.fromkeys([*_MARKS, *SPACES, *_GROUPERS, "%", ")"], "") | {"(": "-", "−": "-"}
    marks = {",": ""} if decimal == "." else {".": "", ",": "."}
    cell = pl.col("cell")

    def read(swaps: dict[str, str]) -> pl.Expr:
        return cell.str.replace_many(swaps, leftmost=True).cast(pl.Float64, strict=False)

    value = read(swaps | marks)
    if decimal == "," and text.str.contains(TYPED, literal=True).any():
        value = pl.when(cell.str.contains(f"[.][0-9]+{TYPED}")).then(read(swaps)).otherwise(value)
    sound = cell.str.contains(_PATTERNS[decimal])
    return text.to_frame("cell").select(pl.when(sound).then(value)).to_series()


def finite(values: pl.Series) -> pl.Series:
    broken = ~values.is_finite()
    return values.set(broken.fill_null(False), None) if broken.any() else values


def decimal_marks(text: pl.Series, plain: pl.Series | None = None) -> dict[str, pl.Series]:
    """Which cells are numbers only with a decimal point ("."), only with a decimal comma (","),
    or different numbers with each ("?"). `plain` has their values, if all are like -12.5."""
    marked = text.str.contains("[.,]" if plain is None else r"\.").fill_null(False)
    if not marked.any():
        return {}
    never = marked & False
    either = never
    if plain is None or (marked & plain.abs().is_between(1, 1000)).any():
        either = text.str.contains(_EITHER_WAY).fill_null(False)
    if plain is not None:
        return {".": marked & ~either & ~text.str.ends_with(TYPED), ",": never, "?": either}
    telling = marked & ~either & ~text.str.contains(TYPED, literal=True)
    comma = telling & _among(text, marked, _PATTERNS[","])
    return {
        ".": _among(text, telling & ~comma, _PATTERNS["."]),
        ",": comma,
        "?": _among(text, either, _PATTERNS["."]),
    }


def _among(text: pl.Series, cells: pl.Series, pattern: str) -> pl.Series:
    return cells & text.str.contains(pattern) if cells.any() else cells


def currencies(text: pl.Series) -> pl.Series:
    """The currency that each cell is marked with, or null."""
    cell = pl.col("cell")
    for sign in "€$":  # Most files have just one, and to extract it is ten times slower.
        others = "|".join(re.escape(mark) for mark in _MARKS if mark != sign)
        if not text.str.contains(others).any():
            code = pl.lit(CURRENCY_MARKS[sign])
            found = pl.when(cell.str.contains(sign, literal=True)).then(code)
            return text.to_frame("cell").select(found).to_series()
    return text.str.extract(f"({_MARK})").replace(CURRENCY_MARKS)


def has_currency(text: pl.Series) -> bool:
    return text.str.contains(_MARK).any()
