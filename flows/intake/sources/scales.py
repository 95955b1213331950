"""Find and read the rating scale that a layout names."""

from pathlib import Path

from sme_impact.data import built_in
from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.config.toml_files import build, read_toml
from sme_impact.flows.intake.read import read_table, refuse_faults, repeated_keys
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.layout import Layout
from sme_impact.schemas.inputs.ratings import DEFAULT_SCALE, SCALE_FILE, RatingScale


def read_scales(layouts: dict[Path | None, Layout]) -> dict[Path | None, RatingScale]:
    """Two banks may each send a scale.csv: different scales get different names."""
    named: dict[str, RatingScale] = {}
    scales = {}
    for path, layout in layouts.items():
        scale = read_scale(scale_file(layout, path))
        name, copies = scale.name, 1
        while named.setdefault(name, scale) != scale:
            copies += 1
            name = f"{scale.name}-{copies}"
        scales[path] = scale.model_copy(update={"name": name})
    return scales


def scale_file(layout: Layout, layout_path: Path | None) -> Path:
    """A scale's path counts from the layout's folder, or failing that from the working one."""
    name = layout.file.rating_scale or DEFAULT_SCALE
    if name in (ours := built_in("scales")):
        return ours[name]
    for folder in (layout_path.parent if layout_path else Path(), Path()):
        if (folder / name).is_file():
            return folder / name
    raise UsageError(
        f'{layout_path}: there is no rating scale "{name}". Give the path of a CSV or TOML file, '
        f"or one of: {', '.join(ours)}."
    )


def read_scale(path: Path) -> RatingScale:
    content = read_toml(path) if path.suffix.lower() == ".toml" else {"grades": _grades(path)}
    return build(RatingScale, {"name": legible(path.stem), **content}, path)


def _grades(path: Path) -> dict[str, dict[str, float | None]]:
    try:
        rows = read_table(path, SCALE_FILE, layout_beside(path))
        refuse_faults(path, repeated_keys(rows, SCALE_FILE))
    except DataRefused as error:
        raise UsageError(f"The rating scale needs correcting. {error}") from error
    if not {"pd", "step"} & set(rows.columns):
        raise UsageError(f"{path} needs a column pd or step beside its grades.")
    return {
        row["rating"]: {"pd": row.get("pd"), "step": row.get("step")} for row in rows.to_dicts()
    }
