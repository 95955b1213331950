"""An xlsx sheet, written as the usual programs write it, cut into cells without an XML parser.

That is several times as fast. Anything else raises `Unusual`, and is left to the parser.
"""

import re
from collections.abc import Iterator
from string import ascii_uppercase, digits
from typing import IO
from xml.etree.ElementTree import fromstring

import polars as pl

from sme_impact.schemas.inputs.reading import LINE

END = "</sheetData>"

_CHUNK = 16 << 20
_PROLOGUE = rb'(<\?xml [^>]*"(?i:utf-8)"[^>]*>)?\s*'
_START = re.compile(_PROLOGUE + rb"<worksheet [^!]*?<sheetData>")
_STRINGS = re.compile(_PROLOGUE + rb"<sst [^<>]*><si>")
_TEXT = r'<t(?: xml:space="preserve")?>[^<>]*</t>'
_OPENING = '<c r="'
_BETWEEN = r'(?:</row>|<row r="[0-9]+"[^<>]*>)*'
_FORMULA = r"<f(?: [^<>]*)?/>|<f(?: [^<>]*)?>[^<>]*</f>"
# From there to the next cell.
_CELL = (
    r'^[A-Z]{1,3}[0-9]{1,7}"(?: s="[0-9]+")?(?: t="[a-zA-Z]+")?(?: s="[0-9]+")?'
    rf"(?: ?/>|></c>|><v ?/></c>|>(?:{_FORMULA})?<v>[^<>]+</v></c>"
    rf"|><is>{_TEXT}</is></c>){_BETWEEN}$"
)


class Unusual(Exception):
    pass


def chunks(file: IO[bytes]) -> Iterator[str]:
    """The sheet's rows, some whole ones at a time. Then what follows them, from END."""
    data = file.read(_CHUNK)
    if not (start := _START.match(data)):
        raise Unusual
    data = data[start.end() :]
    while (end := data.rfind(END.encode())) < 0:
        rows, last, data = data.rpartition(b"</row>")
        if len(data) > _CHUNK or not (more := file.read(_CHUNK)):
            raise Unusual
        yield (rows + last).decode()
        data += more
    rest = data[end:] + file.read(_CHUNK)
    if not rest.rstrip().endswith(b"</worksheet>"):
        raise Unusual
    yield data[:end].decode()
    yield rest.decode()


def cells_of(rows: str) -> pl.DataFrame:
    """The cells that have a `value`, with their line, `letters`, `kind`, `style` and `formula`."""
    pieces = pl.Series([rows]).str.split(_OPENING).explode()
    before, pieces = pieces[0], pieces[1:]
    if not re.fullmatch(_BETWEEN, before) or not pieces.str.contains(_CELL).all():
        raise Unusual
    # Each is now like: A2" t="s"><v>18</v></c>
    tag, body = _cut(pieces, ">")
    name, marks = _cut(tag, '"')
    if (formula := body.str.starts_with("<f")).any():
        body = body.str.replace(_FORMULA, "")
    if (inline := body.str.starts_with("<is>")).any():
        body = body.str.replace("^<is><t[^>]*>", "<v>")
    cells = pl.DataFrame(
        {
            LINE: name.str.strip_chars_start(ascii_uppercase).cast(pl.Int64),
            "letters": name.str.strip_chars_end(digits),
            "kind": _attribute(marks, "t").fill_null("n"),
            "style": _attribute(marks, "s"),
            "value": _cut(body.str.strip_prefix("<v>"), "<")[0],
            "formula": formula,
        }
    )
    filled = cells["value"] != ""
    if (filled & (inline != (cells["kind"] == "inlineStr"))).any():
        raise Unusual
    cells = cells.filter(filled)
    return cells.with_columns(_unescaped(cells["value"], rows))


def shared_texts(data: bytes) -> list[str]:
    """A workbook's table of strings."""
    if not (start := _STRINGS.match(data)) or not data.rstrip().endswith(b"</sst>"):
        raise Unusual
    texts = data[start.end() :].decode().rstrip().removesuffix("</sst>")
    pieces = pl.Series([texts]).str.split("<si>").explode()
    if not pieces.str.contains(rf"^{_TEXT}</si>$").all():
        raise Unusual
    return _unescaped(_cut(pieces, ">")[1].str.strip_suffix("</t></si>"), texts).to_list()


def _unescaped(values: pl.Series, source: str) -> pl.Series:
    if "&" not in source and "\r" not in source:
        return values
    escaped = values.filter(values.str.contains("[&\r]")).unique()
    return values.replace({text: fromstring(f"<t>{text}</t>").text for text in escaped})


def hidden_lines(rows: str) -> set[int]:
    found = re.findall(r'<row r="(\d+)"[^>]* hidden="(?:1|true)"', rows) if "hidden" in rows else []
    return set(map(int, found))


def _cut(text: pl.Series, mark: str) -> list[pl.Series]:
    return text.str.splitn(mark, 2).struct.unnest().get_columns()


def _attribute(marks: pl.Series, name: str) -> pl.Series:
    """Cells have few sets of attributes, so each set is read once."""
    sets = marks.unique()
    values = sets.str.extract(f' {name}="([^"]*)"')
    return marks.replace_strict(sets, values, return_dtype=pl.String)
