"""Find, read and write a scoring model."""

from itertools import starmap
from pathlib import Path

from sme_impact.data import DATA
from sme_impact.flows.config.toml_files import build, read_toml
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.score_model import ScoreModel
from sme_impact.transforms.intake.doubts import toml_line

_HOW = """\
# The score is the constant plus each term, and PD = 1 / (1 + exp(-score)). A term is its
# coefficient times the column's figure; or times 1 where the column has its `level`, or is `empty`;
# or times the figure's rank, read off `values` and `ranks`. An empty cell's rank is 0.5.
"""


def read_model(name: str | Path, folder: Path = Path()) -> ScoreModel:
    path = DATA / "models" / "altman.toml" if name == "altman" else folder / name
    if not path.is_file():
        raise UsageError(
            f"There is no model {path}. Give a file that `score fit` wrote, or altman."
        )
    return build(ScoreModel, read_toml(path), path)


def as_toml(model: ScoreModel) -> str:
    head = model.model_dump(exclude={"terms", "zones", "base_levels"}, exclude_none=True)
    lines = [_HOW, *starmap(toml_line, head.items())]
    if model.base_levels:
        lines += [
            "",
            "[base_levels]",
            *starmap(toml_line, model.model_dump()["base_levels"].items()),
        ]
    for term in model.terms:
        stated = term.model_dump(exclude_defaults=True)
        lines += ["", "[[terms]]", *starmap(toml_line, stated.items())]
    return "\n".join([*lines, ""])


def require_replaceable(path: Path) -> None:
    """A new fit takes the place of an earlier one, and of nothing else."""
    if path.exists() and path.read_bytes()[:40] not in (b"", _HOW.encode()[:40]):
        raise UsageError(f"{path} exists, and `score fit` did not write it. Choose another name.")
