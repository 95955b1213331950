"""Any text file as plain UTF-8, cut into parts that end where a row ends."""

import codecs
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
# An accent, a euro sign or a byte-order mark in UTF-8. Text in Windows-1252 does not hold these.
_UTF8_SIGN = re.compile(rb"\xc3[\x80-\xbf]|\xc2\xa0|\xe2[\x80\x82][\x80-\xbf]|\xef\xbb\xbf")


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
    """The file itself, or a copy, in UTF-8; and the encoding that it had."""
    sample = _telling_bytes(path)
    stated = None if sample.startswith(_MARKS) else spec.layout.file.encoding
    encoding = stated or _detected(sample, "cp1252", include_encodings=_DETECTED)
    encoding = encoding.removesuffix("-sig")  # The readers pass over the mark.
    texts = _checked_text(path, encoding, spec.name, longest_line)
    try:
        if encoding == "utf-8":
            deque(texts, maxlen=0)
            return path, encoding
        if not stated and encoding == "cp1252" and any(map(_has_utf8, blocks(path))):
            raise UnicodeError
        with (copy := scratch_file(scratch, ".txt")).open("wb") as file:
            file.writelines(map(str.encode, texts))
        return copy, encoding
    except UnicodeError as error:
        fault = (
            f"the text is not all {encoding}: it is truncated, mixes UTF-8 with another encoding"
        )
        if sample.startswith(_MARKS):
            raise DataRefused(f"{spec.name}: {fault}, or is damaged. Save it again.") from error
        guess = _detected(sample, "cp850", exclude_encodings=[encoding], no_match_encoding=None)
        cure = setting("file", "encoding", guess, note="a guess: look at the accents that it gives")
        raise unresolved(spec.name, f"{fault}, or is in another one.", cure) from error


def _telling_bytes(path: Path) -> bytes:
    """The first block that is not plain ASCII, to the end of its line. It may be the last."""
    with path.open("rb") as file:
        while (block := file.read(_BLOCK)) and block.isascii() and b"\0" not in block:
            pass
        return block + file.readline(_BLOCK)


def _detected(sample: bytes, otherwise: str, **options: Any) -> str:
    if not sample:
        return "utf-8"
    import chardet  # Plain ASCII does not need it.

    found = chardet.detect(sample, max_bytes=len(sample), compat_names=False, **options)
    return found["encoding"] or otherwise


def _has_utf8(block: bytes) -> bool:
    return any(lead in block for lead in b"\xc2\xc3\xe2\xef") and bool(_UTF8_SIGN.search(block))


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
