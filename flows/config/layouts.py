"""Read a layout file, check it against a table's columns, and word the lines that it lacks."""

import json
import re
from collections.abc import Collection
from datetime import date
from difflib import get_close_matches
from pathlib import Path

from sme_impact.flows.config.toml_files import DATA, build, read_toml
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.layout import UNITS, Layout, Value
from sme_impact.schemas.inputs.register import REGISTER_FILE
from sme_impact.schemas.table import Columns

SUFFIX = ".layout.toml"


def layout_file(layout: str | Path) -> Path:
    """A layout is a file, or the name of one that is built in."""
    built_in = {path.stem: path for path in (DATA / "layouts").glob("*.toml")}
    if Path(layout).is_file():
        return Path(layout).absolute()
    if str(layout) in built_in:
        return built_in[str(layout)]
    raise UsageError(
        f"There is no layout file {layout}. Check the path, or name a built-in layout: "
        f"{', '.join(sorted(built_in))}."
    )


def own_layout(path: Path) -> Path:
    """Where a file's own layout belongs: loans.layout.toml for loans.csv and loans.csv.gz."""
    unpacked = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return path.with_name(unpacked.stem + SUFFIX)


def layout_beside(path: Path) -> Path | None:
    candidates = (path.with_name(path.name + SUFFIX), own_layout(path))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def read_layout(path: Path | None, columns: Columns = REGISTER_FILE.columns) -> Layout:
    if path is None:
        return Layout()
    layout = build(Layout, read_toml(path), path)
    if faults := _faults(layout, columns):
        raise UsageError("\n  ".join([f"{path} needs correcting:", *faults]))
    return layout


def _faults(layout: Layout, columns: Columns) -> list[str]:
    faults = [
        f"{table}.{name}: no such column{did_you_mean(name, columns)}"
        for table in ("columns", "units", "values", "constants")
        for name in getattr(layout, table)
        if name not in columns
    ]
    for name, unit in layout.units.items():
        allowed = UNITS.get(columns[name].kind, {}) if name in columns else {unit: (1, 1)}
        if unit not in allowed:
            cure = f"choose among {', '.join(allowed)}" if allowed else "this column has no unit"
            faults.append(f'units.{name}: "{unit}" will not do; {cure}')
    return faults + [
        f"constants.{name}: it is also under [columns]; keep one of the two"
        for name in layout.constants
        if layout.columns.get(name)
    ]


def did_you_mean(word: str, known: Collection[str]) -> str:
    close = get_close_matches(word, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def toml_line(key: str, value: Value) -> str:
    written = str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
    return f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else json.dumps(key)} = {written}"


def setting(table: str, key: str, value: Value, *others: Value) -> str:
    """The lines of a layout that settle a doubt."""
    choices = " or ".join(json.dumps(other, ensure_ascii=False) for other in others)
    return f"    [{table}]\n    {toml_line(key, value)}" + (f"  # or {choices}" if others else "")


def unsettled(name: str, doubt: str, *settings: str) -> DataRefused:
    """A refusal that ends with its cure."""
    where = own_layout(Path(name or "file")).name
    return DataRefused(
        "\n".join([f"{name}: {doubt} Settle it in its layout ({where}):", *settings])
    )
