"""Wait until nobody is writing to the inbox."""

import os
import re
import stat
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sme_impact.flows.files import is_temporary
from sme_impact.flows.messages import tell
from sme_impact.schemas.errors import StillWritten

PATIENCE = 6  # In settling times.

# Under these names browsers, FTP clients and rsync write what will become a register.
_TRANSFER = re.compile(
    r"\.(part|partial|filepart|crdownload|download)$|\.(csv|parquet|xlsx|gz)\.(tmp|temp)$"
    r"|^\..+\.(csv|parquet|xlsx|gz)\.[a-z0-9]{6}$",
    re.IGNORECASE,
)
_NEVER_READ = (".log", ".md", ".pdf", ".doc", ".docx")


class State(NamedTuple):
    """Only ever compared with an earlier state of the same file."""

    size: int
    modified: float
    changed: float


def settle(inbox: Path, out: Path, seconds: float) -> tuple[dict[Path, State], list[str]]:
    """Gives the files' states once all have been seen at rest for `seconds`, and warnings.

    No file's own times prove that: a file server's clock may be wrong, a copy may keep its source's
    time, and on Windows `st_ctime` is the time of creation.
    """
    start = time.monotonic()
    first_seen = dict.fromkeys(_states(inbox, out).items(), start)
    told = False
    while True:
        states, now = _states(inbox, out), time.monotonic()
        since = {path: first_seen.setdefault((path, state), now) for path, state in states.items()}
        writing = _open_for_writing(states)
        busy = writing | {path for path in states if now - since[path] < seconds}
        if not busy or now - start > max(PATIENCE * seconds, 1):
            break
        # A quiet night says nothing, as cron would mail it.
        if not told and (active := writing | {path for path in busy if since[path] > start}):
            tell(f"Waiting until {_named(active, inbox)} has been at rest for {seconds:g} s.")
            told = True
        time.sleep(min(0.25, seconds / 4 + 0.01))
    transfers = {path for path in states if _TRANSFER.search(path.name)}
    _refuse(busy - transfers, inbox)
    warnings = [
        f"{path.relative_to(inbox)} looks like an unfinished transfer, and was left out."
        for path in sorted(transfers)
    ]
    return {path: states[path] for path in states.keys() - transfers}, warnings


def require_nothing_new(settled: Mapping[Path, State], inbox: Path, out: Path) -> None:
    """Call it once the registers are listed: one that came after the wait has not been watched."""
    new = _states(inbox, out).keys() - settled.keys()
    _refuse([path for path in new if not _TRANSFER.search(path.name)], inbox)


def require_unchanged(settled: Mapping[Path, State], inbox: Path) -> None:
    """A writer that paused for longer than the settling time shows itself here."""

    def written(path: Path) -> bool:
        now, then = _state(path), settled[path]
        return not now or (now.size, now.modified) != (then.size, then.modified)

    _refuse(list(filter(written, settled)), inbox)


def _refuse(busy: Collection[Path], inbox: Path) -> None:
    if busy:
        raise StillWritten(
            f"{_named(busy, inbox)} is still being written, so nothing was published. Run again "
            "once it is complete, or raise --settle to wait longer."
        )


def _named(paths: Collection[Path], inbox: Path) -> str:
    more = f" (with {len(paths) - 1} more)" if len(paths) > 1 else ""
    return f"{min(paths).relative_to(inbox)}{more}"


def _states(inbox: Path, out: Path) -> dict[Path, State]:
    return {path: state for path in _files(inbox, out.resolve()) if (state := _state(path))}


def _state(path: Path) -> State | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return State(status.st_size, status.st_mtime, status.st_ctime)


def _files(folder: Path, out: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if not path.is_dir():
            ignored = is_temporary(path) or path.suffix.lower() in _NEVER_READ
            if not ignored or _TRANSFER.search(path.name):
                yield path
        elif not is_temporary(path) and path.resolve() != out:
            yield from _files(path, out)


def _open_for_writing(paths: Collection[Path]) -> set[Path]:
    """As far as Linux shows it: this machine's processes, and only our own unless we are root."""
    wanted = {os.path.realpath(path): path for path in paths}
    found = set()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for link in (process / "fd").iterdir():
                with suppress(OSError):
                    path = wanted.get(str(link.readlink()))
                    if path and link.lstat().st_mode & stat.S_IWUSR:
                        found.add(path)
    return found
