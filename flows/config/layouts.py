"""Find and read a layout file."""

from pathlib import Path

from sme_impact import data
from sme_impact.flows.config.toml_files import build, read_toml
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.register import REGISTER_FILE
from sme_impact.schemas.table import Columns
from sme_impact.transforms.intake.layouts import SUFFIX, layout_faults, own_layout, parse_layout


def layout_file(layout: str | Path) -> Path:
    """A layout is a file, or the name of one that is built in."""
    built_in = data.built_in("layouts")
    if Path(layout).is_file():
        return Path(layout).absolute()
    if str(layout) in built_in:
        return built_in[str(layout)]
    raise UsageError(
        f"There is no layout file {layout}. Check the path, or name a built-in layout: "
        f"{', '.join(built_in)}."
    )


def layout_beside(path: Path) -> Path | None:
    named = (path.with_name(name + SUFFIX) for name in (path.name, path.stem))
    candidates = (*named, own_layout(path))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def layout_of(path: Path) -> Layout:
    return build(Layout, read_toml(path, parse_layout), path)


def read_layout(path: Path | None, columns: Columns = REGISTER_FILE.columns) -> Layout:
    if path is None:
        return Layout()
    layout = layout_of(path)
    if faults := layout_faults(layout, columns):
        raise UsageError("\n  ".join([f"{path} needs correcting:", *faults]))
    return layout
