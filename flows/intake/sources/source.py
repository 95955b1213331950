"""From what a user names to the registers of a run, each with its layout and rating scale."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import zip_longest
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import BaseModel, ConfigDict, Field

from sme_impact.data import built_in
from sme_impact.flows.config.layouts import (
    chain_of,
    layout_above,
    layout_beside,
    layout_file,
    layout_named,
    layout_of,
    read_layout,
)
from sme_impact.flows.config.score_models import read_model
from sme_impact.flows.files import is_companion, is_temporary
from sme_impact.flows.intake.formats.many_files import column_folders, is_one_of_many
from sme_impact.flows.intake.sources.paths import (
    distinct,
    expand,
    listing,
    refuse_unsaved,
    short_names,
)
from sme_impact.flows.intake.sources.scales import read_scale, read_scales, scale_file
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import FileOptions, Layout
from sme_impact.schemas.inputs.protections import PROTECTIONS_FILE
from sme_impact.schemas.inputs.ratings import RatingScale
from sme_impact.schemas.inputs.reading import Holds
from sme_impact.schemas.inputs.register import REGISTER_FILE
from sme_impact.schemas.inputs.score_model import INPUT, ScoreModel
from sme_impact.transforms.intake.headers import TableSpec
from sme_impact.transforms.intake.layouts import SUFFIX, own_layout
from sme_impact.transforms.intake.names import named_day

_PROTECTIONS = re.compile(r"(.+)\.protections\.[^.]+(\.(gz|bz2|xz|zip))?", re.IGNORECASE)


class Source(BaseModel):
    """A register, or a file of protections. Its paths may be parts, or AnaCredit's datasets."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    name: str
    paths: tuple[Path, ...]
    layout: Layout
    layout_path: Path | None
    scale: RatingScale | None = None  # Of a register.
    score_model: ScoreModel | None = None
    holds: Holds = "register"
    beside: str | None = None  # The register that a file of protections is named after.
    frame: pl.DataFrame | None = Field(None, exclude=True)  # In place of `paths`.
    folders: tuple[str, ...] = ()  # For each path, those above it that name columns: bank_id=A.
    named_day: date | None = None  # The date in its name, or in its folder's.

    @property
    def spec(self) -> TableSpec:
        table = REGISTER_FILE if self.holds == "register" else PROTECTIONS_FILE
        if self.score_model is None:
            return TableSpec(self.name, table, self.layout)
        inputs, named = self.score_model.inputs, self.layout.columns
        headers = {INPUT + name: named.get(name) or name for name in inputs}
        table = replace(
            table,
            columns=table.columns | {INPUT + name: column for name, column in inputs.items()},
            also_carried=(*table.also_carried, *headers),
            own=(*table.own, *headers),
            one_of=(),
        )
        return TableSpec(
            self.name, table, self.layout.model_copy(update={"columns": headers | named})
        )

    @property
    def home(self) -> Path:
        """What its own layout is named after: the file, or the folder of which it is made."""
        if not self.paths:
            return Path(self.name)
        return (
            self.paths[0].parent
            if self.layout.file.format and self.paths[1:]
            else _home(self.paths[0])
        )

    @property
    def files(self) -> dict[str, Path]:
        """The paths, by their names within the source."""
        within = zip_longest(self.folders, self.paths, fillvalue="")
        return {
            Path(folder, Path(path).name).as_posix(): Path(path).absolute()
            for folder, path in within
        }


def find_sources(
    paths: Sequence[str | Path],
    layout: str | Path | None = None,
    protections: Sequence[str | Path] = (),
    besides: Sequence[Path] = (),
    named_layouts: Sequence[str] = (),
) -> list[Source]:
    """The registers among files, folders and globs, then their protections.

    `layout` is for the registers that have none of their own. The files `besides` are no registers.
    """
    # An unset variable in a script must not stand for the working folder.
    if "" in (*paths, *protections):
        raise UsageError("A file's name is empty. Name a file, a folder or a glob.")
    common = layout_file(layout) if layout is not None else None
    read_layout(common)  # A faulty layout is an error even if no file needs it.
    files = distinct([file for path in paths for file in expand(Path(path))])
    named = distinct([file for path in protections for file in _protections_in(Path(path))])
    files = [file for file in files if not any(map(file.samefile, besides))]
    files, linked = _split_off_protections(files, named)
    layout_paths = {file: _layout_for(file, named_layouts) or common for file in files}
    layouts = {path: read_layout(path) for path in dict.fromkeys(layout_paths.values())}
    scale_files = {scale_file(layout, path).resolve() for path, layout in layouts.items()}
    files = [file for file in files if file.resolve() not in scale_files]
    if not files:
        raise UsageError(f"There is no register in {', '.join(map(str, paths)) or 'the call'}.")
    chains = (each for path in layouts if path for each, _ in chain_of(path))
    if common and not any(each.samefile(common) for each in chains):
        own = layout_paths[files[0]]
        raise UsageError(
            f"The layout {layout} would not be used: each file has its own, such as "
            f"{own}. Give no other layout, or remove that one."
        )

    groups: dict[tuple[Path, str], list[Path]] = {}
    for file in (*files, *linked):
        refuse_unsaved(file)
        read = layouts[layout_paths[file]] if file in layout_paths else Layout()
        home = file.parent if read.file.format == "anacredit" else _home(file)
        written = read.model_dump_json() if file in layout_paths else ""
        groups.setdefault((home, written), []).append(file)

    scales, alone = read_scales(layouts), set(distinct(list(map(Path, (*paths, *protections)))))
    names = short_names([_shown(home, group) for (home, _), group in groups.items()])
    sources: list[Source] = []
    owners: dict[Path, str] = {}
    for name, ((home, _), group) in zip(names, groups.items(), strict=True):
        folders = tuple(column_folders(file).as_posix() for file in group)
        # The path to a file that was named by itself says nothing of its rows.
        if set(folders) == {"."} or (group[0] in alone and not is_one_of_many(group[0])):
            folders = ()
        found: dict[str, Any] = {"name": name, "paths": tuple(group), "folders": folders}
        found["named_day"] = named_day(group[0])
        if group[0] in layout_paths:
            at = layout_paths[group[0]]
            found |= {"scale": scales[at], "score_model": _score_model(layouts[at], at)}
            sources.append(Source(**found, layout=layouts[at], layout_path=at))
            owners[_stem(_home(group[0]))] = name
        else:
            at = _layout_for(group[0], named_layouts)
            sources.append(protections_source(at, **found, beside=owners.get(_stem(home))))
    return sources


def _protections_in(path: Path) -> list[Path]:
    if files := list(expand(path)):
        return files
    raise UsageError(f"There is no file of protections in {path}. Check the path.")


def _home(file: Path) -> Path:
    """The folder of a table in many files, or else the file itself."""
    return file.parents[len(column_folders(file).parts)] if is_one_of_many(file) else file


def _shown(home: Path, files: list[Path]) -> Path:
    return home if len(files) > 1 or column_folders(files[0]).parts else files[0]


def _layout_for(file: Path, named: Sequence[str]) -> Path | None:
    """Its own, or the one beside the folder of which it is a part, or an AnaCredit dataset."""
    folder = _home(file) if is_one_of_many(file) else file.parent
    if (own := layout_beside(file)) or not folder.name:
        return own
    shared = layout_beside(folder)
    if shared and (is_one_of_many(file) or layout_of(shared).file.format):
        return shared
    return layout_named(file, named) or layout_above(_home(file))


def protections_source(at: Path | None = None, **fields: Any) -> Source:
    """A file of protections, with its layout; or a `frame` of them."""
    layout = read_layout(at, PROTECTIONS_FILE.columns)
    return Source(layout=layout, layout_path=at, holds="protections", **fields)


def _split_off_protections(files: list[Path], named: list[Path]) -> tuple[list[Path], list[Path]]:
    """The registers; and the protections that were `named`, or lie among or beside them."""
    registers = [file for file in files if file not in named and not _is_protections(file)]
    stems = {_stem(home) for file in registers if (home := _home(file)).name}
    beside = [
        file
        for folder in sorted({stem.parent for stem in stems})
        if os.access(folder, os.R_OK)
        for path in listing(folder)
        if _is_protections(path) and _stem(path) in stems
        for file in expand(path)
    ]
    return registers, distinct([*named, *filter(_is_protections, files), *beside])


def _is_protections(path: Path) -> bool:
    is_data = not (is_temporary(path) or is_companion(path))
    return is_data and _PROTECTIONS.fullmatch(_home(path).name) is not None


def _stem(path: Path) -> Path:
    """The same for loans.csv.gz and loans.protections.xlsx."""
    found = _PROTECTIONS.fullmatch(path.name)
    return path.with_name(found[1] if found else own_layout(path).name.removesuffix(SUFFIX))


def frame_source(frame: pl.DataFrame, layout: str | Path | None = None) -> Source:
    """A register that is a table in memory."""
    path = None if layout is None else layout_file(layout)
    read = read_layout(path)
    if read.file.format:
        raise UsageError(f"The layout {layout} is for AnaCredit's files. Give those to `run`.")
    if path is None and frame.schema.get("rating_scale") == pl.String:  # A run's own results.
        names = frame["rating_scale"].unique().to_list()
        if len(names) == 1 and names[0] in built_in("scales"):
            read = Layout(file=FileOptions(rating_scale=names[0]))
    scale = read_scale(scale_file(read, path))
    found: dict[str, Any] = {"scale": scale, "score_model": _score_model(read, path)}
    return Source(name="table", paths=(), layout=read, layout_path=path, frame=frame, **found)


def _score_model(layout: Layout, path: Path | None) -> ScoreModel | None:
    if not (path and (name := layout.file.score_model)):
        return None
    model = read_model(name, path.parent)
    if model.zones:
        raise UsageError(f"{path}: the model {name} gives zones, not PDs. Use one of `score fit`.")
    if model.overstated:
        raise UsageError(f"{path}: {model.overstated}")
    return model
