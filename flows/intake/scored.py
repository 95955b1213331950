"""A file whose firms a model will score: it has the model's columns, in the model's units."""

from collections.abc import Sequence

import polars as pl

from sme_impact.flows.intake.inference.parse import ParsedFile
from sme_impact.schemas.errors import DataRefused
from sme_impact.schemas.inputs.score_model import INPUT, ScoreModel
from sme_impact.transforms.intake.doubts import Unresolved, toml_line
from sme_impact.transforms.intake.headers import TableSpec, quoted
from sme_impact.transforms.scoring.inputs import count_cells, doubts_of, unknown_levels
from sme_impact.transforms.validation.cells import read_column


def require_inputs(spec: TableSpec, headers: Sequence[str], model: ScoreModel) -> None:
    places = spec.mapped(headers)
    if absent := [name for name in model.inputs if not places.get(INPUT + name)]:
        raise DataRefused(
            f"{spec.name} has no column {quoted(absent)}, which its scoring model needs. It has: "
            f"{quoted(headers)}. Add it, or put {toml_line(absent[0], 'ITS HEADER')} under "
            "[columns] in the layout."
        )


def check_inputs(file: ParsedFile, model: ScoreModel) -> None:
    found: dict[str, list[pl.DataFrame]] = {name: [] for name in model.inputs}
    for part in file.parts:
        rows = part.read()
        for name, own in found.items():
            cells = read_column(rows, INPUT + name, file.plan)
            own.append(count_cells(cells.values, cells.written))
    counts = {name: pl.concat(own) for name, own in found.items()}
    if doubts := doubts_of(counts, model, file.plan.layout):
        raise Unresolved(file.plan.file, doubts)
    file.reading.warnings += unknown_levels(counts, model)
