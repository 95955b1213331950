"""Find and read a layout file."""

import os
import stat
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from sme_impact import data
from sme_impact.flows.config.toml_files import build, read_toml
from sme_impact.flows.files import is_companion
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.register import REGISTER_FILE
from sme_impact.schemas.inputs.score_model import INPUT
from sme_impact.schemas.table import Column, Columns
from sme_impact.transforms.intake.layouts import (
    SUFFIX,
    layout_faults,
    merged,
    own_layout,
    parse_layout,
)
from sme_impact.transforms.intake.names import FOLDERS, undated


def layout_file(layout: str | Path, folder: Path = Path()) -> Path:
    """A layout is a file, or the name of one that is built in."""
    built_in = data.built_in("layouts")
    if (folder / layout).is_file():
        return (folder / layout).absolute()
    if str(layout) in built_in:
        return built_in[str(layout)]
    raise UsageError(
        f"There is no layout file {folder / layout}. Check the path, or name a built-in layout: "
        f"{', '.join(built_in)}."
    )


def layout_beside(path: Path) -> Path | None:
    named = (path.with_name(name + SUFFIX) for name in (path.name, path.stem))
    candidates = (*named, own_layout(path))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def layout_named(path: Path, pairs: Sequence[str]) -> Path | None:
    """By the first of these PATTERN=FILE that fits the file or one of its folders."""
    for pair in pairs:
        pattern, _, layout = pair.partition("=")
        if not (pattern and layout):
            raise UsageError(f'A bank\'s layout is named as PATTERN=FILE, not as "{pair}".')
        fits = any(each.match(pattern) for each in (path, *path.parents[:FOLDERS]))
        # A register's layout would not suit its protections.
        if fits and ("protections" in pattern) == (".protections" in path.name):
            return layout_file(layout)
    return None


def layout_above(path: Path) -> Path | None:
    """The one that serves a file at all its dates: it has its name, without the date."""
    if (own := own_layout(undated(path))).is_file():
        return own
    for folder in path.parents[1 : FOLDERS + 1]:
        if folder.stat().st_mode & stat.S_ISVTX:  # Such as /tmp, where anyone may leave one.
            return None
        if (found := folder / own.name).is_file() and not _has_own_file(found):
            return found
    return None


def _has_own_file(layout: Path) -> bool:
    """Then a namesake in a folder below is likelier another bank's file than another date's."""
    beside = (each for each in layout.parent.iterdir() if each.is_file() and not is_companion(each))
    return any(own_layout(each) == layout for each in beside)


def chain_of(path: Path, below: Collection[Path] = ()) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The layouts that it extends, the furthest first, and then itself. Each has its content."""
    if path.resolve() in below:
        raise UsageError(f"{path} extends itself. Remove one `extends`.")
    content = read_toml(path, parse_layout)
    if (base := content.pop("extends", None)) is not None:
        yield from chain_of(layout_file(str(base), path.parent), {*below, path.resolve()})
    yield path, content


def layout_of(path: Path) -> Layout:
    whole: dict[str, Any] = {}
    for each, content in chain_of(path):
        build(Layout, content, each)
        options = content.get("file", {})
        for key in options.keys() & {"rating_scale", "score_model"} if each != path else ():
            if (each.parent / options[key]).is_file():  # It counts from its own layout's folder.
                options[key] = os.path.relpath(each.parent / options[key], path.parent)
        for table, rival in (("columns", "constants"), ("constants", "columns")):
            for name in content.get(table, ()):
                whole.get(rival, {}).pop(name, None)
        whole = merged(whole, content)
    return build(Layout, whole, path)


def read_layout(path: Path | None, columns: Columns = REGISTER_FILE.columns) -> Layout:
    if path is None:
        return Layout()
    layout = layout_of(path)
    if layout.file.score_model:  # The inputs of its model are figures like any other.
        named = (name for table in (layout.units, layout.values, layout.signs) for name in table)
        columns = columns | {name: Column("ratio", "") for name in named if name.startswith(INPUT)}
    if faults := layout_faults(layout, columns):
        raise UsageError("\n  ".join([f"{path} needs correcting:", *faults]))
    return layout
