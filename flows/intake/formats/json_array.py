"""A JSON array of objects, copied to an object a line. So a row's `line` is its number."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake.raw import LONGEST_LINE, EmptyFile

_SPACE = re.compile(r"[\s\ufeff]*")
# It only finds where an item ends: the item's own text is copied, with every digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str)


def is_array(head: bytes) -> bool:
    """Whatever the encoding: in UTF-16, every other byte of these signs is 0."""
    signs = head[:4000].translate(None, b"\0\xef\xbb\xbf\xff\xfe \t\r\n")
    return signs.startswith((b'[{"', b"[{}")) or signs == b"[]"


def as_lines(path: Path, name: str, scratch: Path) -> Path:
    """`path` is in UTF-8."""
    target = scratch_file(scratch, ".jsonl")
    with path.open(encoding="utf-8") as source, target.open("w", encoding="utf-8") as lines:
        lines.writelines(item.replace("\n", " ") + "\n" for item in _items(source, name))
    if not target.stat().st_size:
        raise EmptyFile(f"{name} is an empty JSON array. Ask for the file again.")
    return target


def _items(source: TextIO, name: str) -> Iterator[str]:
    text, at, count = "", 0, 0

    def next_sign() -> str:
        """Pass over spaces, and keep enough text in hand for the longest item."""
        nonlocal text, at
        while True:
            at = space.end() if (space := _SPACE.match(text, at)) else at
            if len(text) - at > LONGEST_LINE or not (more := source.read(2 * LONGEST_LINE)):
                return text[at : at + 1]
            text, at = text[at:] + more, 0

    def broken(fault: str) -> DataRefused:
        return DataRefused(
            f"{name} is truncated, or is not valid JSON: after {count:,} objects, {fault}. "
            "Ask for the file again."
        )

    sign = next_sign()
    while sign != "]":
        at += 1
        if next_sign() == "]":
            break
        try:
            _, end = _DECODER.raw_decode(text, at)
        except (json.JSONDecodeError, RecursionError) as error:
            raise broken("the next one cannot be read") from error
        yield text[at:end]
        at, count = end, count + 1
        if (sign := next_sign()) not in (",", "]"):
            raise broken("there is neither a comma nor the closing bracket")
    at += 1
    if next_sign():
        raise broken("the array ends and the file goes on")
