"""Any text file as plain UTF-8, cut into parts that end where a row ends."""

import codecs
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import LONGEST_LINE

_BLOCK = 1 << 20
_LARGEST_PART = 64 << 20
# Among more than these, a short file is often taken for the wrong one. A layout names any other.
_DETECTED = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


@dataclass(frozen=True)
class TextPart:
    """Whole lines of a file: `size` bytes from `start`, of which the first is line `line`."""

    path: Path
    start: int
    size: int
    line: int
    lines: int

    def bytes(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.start)
            return file.read(self.size)


def as_utf8(
    path: Path, spec: TableSpec, scratch: Path, longest_line: float = LONGEST_LINE
) -> tuple[Path, str]:
    """The file itself, or a copy, in UTF-8; and the encoding that it had."""
    with path.open("rb") as file:  # Only a block that is not plain ASCII says anything.
        while (sample := file.read(_BLOCK)) and sample.isascii() and b"\0" not in sample:
            pass
        sample += file.readline(_BLOCK)
    stated = None if sample.startswith(_MARKS) else spec.layout.file.encoding
    encoding = stated or _detected(sample, include_encodings=_DETECTED, no_match_encoding="cp1252")
    copy = path if encoding.startswith("utf-8") else scratch_file(scratch, ".txt")
    try:
        with (
            path.open(encoding=encoding, newline="") as text,
            Path(os.devnull if copy == path else copy).open(
                "w", encoding="utf-8", newline=""
            ) as target,
        ):
            target.writelines(_checked_blocks(text, spec.name, longest_line))
    except UnicodeError as error:
        if sample.startswith(_MARKS) or b"\0" in sample:  # No layout would help.
            raise _damaged(spec.name) from error
        doubt = f"the text is not all {encoding}: it is damaged, or in another encoding."
        guess, note = (
            _detected(sample, exclude_encodings=[encoding], no_match_encoding="cp850"),
            "a guess: look at the letters that it gives",
        )
        raise unresolved(spec.name, doubt, setting("file", "encoding", guess, note=note)) from error
    return copy, encoding.removesuffix("-sig")


def _detected(sample: bytes, **options: Any) -> str:
    if not sample:
        return "utf-8"
    import chardet  # Plain ASCII does not need it.

    found = chardet.detect(sample, max_bytes=len(sample), compat_names=False, **options)
    return str(found["encoding"] or options["no_match_encoding"])


def _checked_blocks(file: TextIO, name: str, longest_line: float) -> Iterator[str]:
    unbroken = 0  # The length of the line under way.
    while text := file.read(_BLOCK):
        if "\0" in text:
            raise _damaged(name)
        first = min((at for at in map(text.find, "\n\r") if at >= 0), default=len(text))
        if unbroken + first > longest_line:
            raise too_long(name)
        last = max(map(text.rfind, "\n\r"))
        unbroken = len(text) - last - 1 + (unbroken if last < 0 else 0)
        yield text


def last_line(parts: Sequence[TextPart]) -> int:
    return parts[-1].line + parts[-1].lines - 1 if parts else 0


def _damaged(name: str) -> DataRefused:
    return DataRefused(
        f"{name} is damaged, or in a binary format that we do not know. Save it as CSV, xlsx, "
        "Parquet or JSON Lines."
    )


def too_long(name: str) -> DataRefused:
    return DataRefused(
        f"{name} has a line of more than {LONGEST_LINE:,} characters, which is past the limit. "
        "A register has one line for each facility."
    )


def count_lines(data: bytes) -> int:
    """As an editor does: a line ends with LF, CR LF, or a CR alone."""
    ends = data.count(b"\n")
    if b"\r" in data:
        ends += data.count(b"\r") - data.count(b"\r\n")
    return ends + (not data.endswith((b"\n", b"\r")))


def cut(
    path: Path, name: str, *, start: int, line: int, rows: int, separator: bytes | None = None
) -> list[TextPart]:
    """Parts of about `rows` lines. With a `separator`, none ends inside a quoted cell."""
    parts = []
    end = path.stat().st_size
    with path.open("rb") as file:
        file.seek(start)
        sample = file.read(_BLOCK)
        usual = size = min(_LARGEST_PART, rows * (len(sample) // count_lines(sample) + 1))
        while start < end:
            file.seek(start)
            data = file.read(size)
            if start + size < end:
                data = data[: _last_row_end(data, separator)]
            if data:
                parts.append(TextPart(path, start, len(data), line, count_lines(data)))
                start, line, size = start + len(data), line + parts[-1].lines, usual
            elif (size := size * 2) > 8 * LONGEST_LINE:
                raise DataRefused(
                    f"{name}, line {line}: a quotation mark opens a cell and nothing closes it. "
                    "Close or remove it."
                )
    return parts


def _last_row_end(data: bytes, separator: bytes | None) -> int:
    end = len(data) - 1  # A final CR may be half of a CR LF.
    while True:
        end = max(data.rfind(b"\n", 0, end), -1) + 1 or data.rfind(b"\r", 0, end - 1) + 1
        opening = _open_quote(data, end, separator) if separator else None
        if opening is None:
            return end
        if (end := opening) == 0:
            return 0


def _open_quote(data: bytes, end: int, separator: bytes) -> int | None:
    """Where the quoted cell that is still open at `end` starts, if there is one.

    Only an odd run of quotes matters. At the start of a cell it opens or closes; anywhere else it
    closes or is an inch mark, and either way what follows is outside. So look back to one of those.
    """
    turns = []
    while (last := data.rfind(b'"', 0, end)) >= 0:
        end = last
        while end and data[end - 1] == ord('"'):
            end -= 1
        if (last - end) % 2 == 0:
            before = data[max(0, end - 64) : end].rstrip(b" ".strip(separator))[-1:]
            if before not in (b"", b"\n", b"\r", separator):
                break
            turns.append(end)
    return turns[0] if len(turns) % 2 else None
