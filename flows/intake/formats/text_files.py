"""Any text file as plain UTF-8, cut into parts that end where a row ends."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from sme_impact.flows.intake.formats.scratch import scratch_file
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake.doubts import setting, unresolved
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.raw import LONGEST_LINE

_BLOCK = 1 << 20
_LARGEST_PART = 64 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# An accented letter or a euro sign in UTF-8. Text in Windows-1252 does not hold these pairs.
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x82\xac|\xc2\xa0|\xe2\x80[\x80-\xbf]")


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


def blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block


def as_utf8(
    path: Path, spec: TableSpec, scratch: Path, longest_line: float = LONGEST_LINE
) -> tuple[Path, str]:
    """The file itself, or a copy, in UTF-8; and the encoding that it had, judged on all of it."""
    head = next(blocks(path), b"")
    declared = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    declared = declared or spec.layout.file.encoding or _wide_encoding(head)
    decode = partial(_decode, path, name=spec.name, scratch=scratch, longest_line=longest_line)
    try:
        return decode(declared or "utf-8"), declared or "utf-8"
    except UnicodeError as error:
        fault = f"is not valid {declared}: it is truncated, or in another encoding"
        if declared is None and any(map(_has_utf8, blocks(path))):
            fault = "mixes UTF-8 with another encoding, or is truncated. Save it again as UTF-8"
        elif declared is None:
            try:
                return decode("cp1252"), "cp1252"
            except UnicodeError:
                fault = "is neither UTF-8 nor Windows-1252"
        cure = setting("file", "encoding", "cp1252", "cp850", "mac-roman", "utf-8")
        raise unresolved(spec.name, f"the text {fault}.", cure) from error


def _has_utf8(block: bytes) -> bool:
    return any(lead in block for lead in b"\xc2\xc3\xe2") and bool(_UTF8_LETTER.search(block))


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 with no mark: in Latin text, every other byte is 0."""
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None


def _decode(path: Path, encoding: str, name: str, scratch: Path, longest_line: float) -> Path:
    if encoding == "utf-8":
        for _ in _checked_text(path, encoding, name, longest_line):
            pass
        return path
    target = scratch_file(scratch, ".txt")
    with target.open("wb") as file:
        for text in _checked_text(path, encoding, name, longest_line):
            file.write(text.encode())
    return target


def _checked_text(path: Path, encoding: str, name: str, longest_line: float) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)()
    unbroken = 0  # The length of the line under way.
    for block in blocks(path):
        if b"\0" in block and not encoding.startswith(("utf-16", "utf-32")):
            raise DataRefused(
                f"{name} is damaged, or in a binary format that we do not know: it holds zero "
                "bytes. Save it as CSV, xlsx, Parquet or JSON Lines."
            )
        text = decoder.decode(block)
        first = min((at for at in map(text.find, "\n\r") if at >= 0), default=len(text))
        if unbroken + first > longest_line:
            raise too_long(name)
        last = max(map(text.rfind, "\n\r"))
        unbroken = len(text) - last - 1 + (unbroken if last < 0 else 0)
        yield text
    yield decoder.decode(b"", final=True)


def last_line(parts: Sequence[TextPart]) -> int:
    return parts[-1].line + parts[-1].lines - 1 if parts else 0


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
