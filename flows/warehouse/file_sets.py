"""Files that are replaced together, in a folder where people also work.

Each set has a list of its files' hashes, `NAME.sha256`, by which we know our files from theirs.
The new set is written out of sight, and one rename makes it `READY`. Whoever finds it so moves it
into place, which needs no space and may be repeated.
"""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from sme_impact.flows.files import close_to_others, discard, files_in, set_aside, sha256, sync

HASHES = ".sha256"
DRAFT, READY = ".draft", ".ready"
_EDITABLE = (".csv", ".xlsx")


def replace_set(listing: Path, files: Mapping[str, bytes | Path], readers: int) -> None:
    """Put `files` beside the `listing`, in place of those that it has. The caller holds a lock."""
    folder, draft = listing.parent, listing.parent / DRAFT
    finish_replacing(folder)
    discard(draft)
    folder.mkdir(parents=True, exist_ok=True)
    draft.mkdir(mode=0o700)
    try:
        for name, content in files.items():
            _write(draft / name, content, readers)
        lines = "".join(f"{sha256(draft / name)}  {name}\n" for name in files)
        _write(draft / listing.name, lines.encode(), readers)
        draft.rename(folder / READY)
    finally:
        discard(draft)
    finish_replacing(folder)


def _write(path: Path, content: bytes | Path, readers: int) -> None:
    path.parent.mkdir(exist_ok=True)
    if isinstance(content, Path):
        shutil.copyfile(content, path)
    else:
        path.write_bytes(content)
    close_to_others(path, readers)
    sync(path)


def finish_replacing(folder: Path) -> None:
    if not (ready := folder / READY).is_dir():
        return
    for listing in ready.glob(f"*{HASHES}"):
        new, written = hashes_in(listing), listed_in(folder)
        # A subfolder is one set's alone, whichever list named its files.
        subfolders = tuple({f"{name.partition('/')[0]}/" for name in new if "/" in name})
        old = {name: written[name] for name in written if name.startswith(subfolders)}
        old |= hashes_in(folder / listing.name)
        waiting = [name for name in files_in(ready) if name in new]
        # All the old go before any new comes, so that even another program never reads a mix.
        for name in (name for name in files_in(folder) if name in old.keys() - new.keys()):
            if not is_edited(folder / name, old[name]):
                (folder / name).unlink()
        for name in (name for name in waiting if os.path.lexists(folder / name)):
            if is_edited(folder / name, written.get(name)):
                set_aside(folder / name)
            else:
                (folder / name).unlink()
        for name in waiting:
            (folder / name).parent.mkdir(exist_ok=True)
            (ready / name).rename(folder / name)
        listing.replace(folder / listing.name)
    sync(folder)
    discard(ready)


def is_edited(path: Path, digest: str | None) -> bool:
    return path.suffix in _EDITABLE and not (path.is_file() and sha256(path) == digest)


def hashes_in(listing: Path) -> dict[str, str]:
    """By file. The format is that of `sha256sum`."""
    lines = listing.read_text("utf-8", "replace").splitlines() if listing.is_file() else []
    return {name: digest for digest, _, name in (line.partition("  ") for line in lines)}


def listed_in(folder: Path) -> dict[str, str]:
    """The hashes of all the sets in a folder, by the files' names from there."""
    return {
        (Path(listing).parent / name).as_posix(): digest
        for listing in files_in(folder)
        if listing.endswith(HASHES) and not listing.startswith((DRAFT, READY))
        for name, digest in hashes_in(folder / listing).items()
    }
