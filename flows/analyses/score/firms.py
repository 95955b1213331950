"""Read a file of firms, to fit a scoring model on it or to apply one to it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sme_impact.flows.config.layouts import layout_beside, layout_of
from sme_impact.flows.config.score_models import as_toml, read_model, require_replaceable
from sme_impact.flows.files import readers_in, replacing
from sme_impact.flows.intake.read import read_table
from sme_impact.flows.messages import tell, warn
from sme_impact.reports.wording import Note, counted, legible, listed
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.layout import Layout, toml_key
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.inputs.score_model import INPUT
from sme_impact.schemas.table import Column, Table
from sme_impact.transforms.intake.doubts import Unresolved, setting, unresolved
from sme_impact.transforms.intake.headers import quoted
from sme_impact.transforms.intake.layouts import did_you_mean
from sme_impact.transforms.scoring.inputs import (
    codes_in_sample,
    count_cells,
    doubts_of,
    unknown_levels,
)
from sme_impact.transforms.scoring.scores import scores
from sme_impact.transforms.shards.columns import stored_names
from sme_impact.transforms.validation.numbers import numbers
from sme_impact.transforms.validation.words import (
    BOOLEANS,
    as_text,
    code_key,
    is_absent,
    says_nothing,
)

_IDENTIFIER = re.compile(r"(?i)(.*[_ ])?id|siren|siret|lei|name|column_1|unnamed: 0")
_FAILURE = re.compile(r"(?i)(?<!no[nt][ _-])\b(default|bankr|fail|insolv|liquid|d.faut|bad)")
_MOST_LEVELS, _MOST_OUTCOMES = 100, 10


def _read(
    path: Path, columns: Mapping[str, Column], cure: str = ""
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """All the file's cells as they are, and these `columns` as understood."""
    if not path.is_file():
        raise UsageError(f"There is no file {path}. Check the path.")
    # The layout may speak of other columns of the file, which must then be known too.
    layout = _layout(path)
    others = dict.fromkeys(layout.values, Column("text", "")) | dict.fromkeys(
        layout.units, Column("ratio", "")
    )
    known = {key.removeprefix(INPUT): kind for key, kind in others.items() if key.startswith(INPUT)}
    known |= columns
    headers = {INPUT + name: name for name in known}
    table = Table(
        "Firms.", {key: known[name] for key, name in headers.items()}, also_carried=(*headers,)
    )
    try:
        rows = read_table(path, table, layout_beside(path), headers | {"currency": ""})
    except Unresolved as refusal:
        if not (absent := [doubt for doubt in refusal.doubts if doubt.not_among]):
            raise
        names = listed([doubt.column.removeprefix(INPUT) for doubt in absent])
        has = quoted(absent[0].not_among)
        raise DataRefused(f"{path.name} has no column {names}. It has: {has}. {cure}") from None
    cells = rows.select(f"^{CARRIED}.*$").rename(lambda name: name.removeprefix(CARRIED))
    return cells, pl.DataFrame({name: rows[INPUT + name] for name in columns})


def fit_model(
    path: Path,
    target: str,
    model: Path,
    method: str,
    raw: bool,
    ignored: Sequence[str],
    default_rate: float | None,
) -> Outcome:
    from sme_impact.transforms.scoring.fit import fit  # scikit-learn is slow to import.

    require_replaceable(model)
    if default_rate is not None and not 0 < default_rate < 1:
        raise UsageError("--default-rate is a fraction between 0 and 1, such as 0.02 for 2%.")
    firms, failed = _sample(path, target, ignored, raw)
    fitted = fit(firms, failed, method, raw=raw, default_rate=default_rate)
    source = f"Fitted ({method}) on {len(failed):,} firms of {legible(path.name)}, "
    source += f"of which {failed.sum():,} have {target}."
    source += f" Set to a default rate of {default_rate:.4%}." if default_rate else ""
    rate = None if default_rate else float(failed.mean())
    scoring = fitted.model.model_copy(update={"source": source, "sample_default_rate": rate})
    model.parent.mkdir(parents=True, exist_ok=True)
    with replacing(model, readers_in(model.parent, path)) as unfinished:  # It quotes the firms.
        unfinished.write_text(as_toml(scoring), encoding="utf-8")
    tell(f"Wrote {model}.")
    if scoring.overstated:
        warn(scoring.overstated)
    if fitted.auc_unseen is None:
        warn("There are too few firms of one outcome to try the model out of sample.")
    if fitted.separated:
        warn(
            "The score separates the firms perfectly. Check that no column gives the outcome away."
        )
    dropped = Note("Dropped as constant, or collinear with earlier terms", fitted.dropped, "term")
    auc = pl.DataFrame({"in_sample": [fitted.auc], "out_of_sample": [fitted.auc_unseen]})
    tables = {"calibration": fitted.calibration, "auc": auc}
    return Outcome(fitted.table, tables, {"notes": [dropped] if fitted.dropped else []})


def _sample(
    path: Path, target: str, ignore: Sequence[str], raw: bool
) -> tuple[pl.DataFrame, NDArray[np.bool_]]:
    """The figures of the firms whose fate is known, and which of them failed."""
    cells, known = _read(path, {target: Column("text", "")}, "Name the outcome with --target.")
    _require_outcomes(path, known[target])
    for name in (name for name in ignore if name not in cells.columns):
        raise UsageError(f"{path.name} has no column {name}{did_you_mean(name, cells.columns)}.")
    columns = _predictors(cells.drop(target, *ignore, strict=False))
    _, firms = _read(path, columns | {target: Column("boolean", "")})
    layout, figures = _layout(path), firms.select(pl.col(pl.Float64))
    if doubts := [d for each in figures for d in codes_in_sample(each, cells[each.name], layout)]:
        raise Unresolved(path.name, doubts)
    if unknown := firms[target].null_count():
        warn(f"{counted(unknown, 'firm')} have no {target}, and take no part.")
    firms = firms.drop_nulls(target)
    failed = firms.drop_in_place(target).to_numpy()
    if failed.all() or not failed.any():
        raise DataRefused(
            f"{target} is {'true' if failed.any() else 'false'} for every firm, so there is "
            "nothing to tell apart. The file needs firms that failed and firms that did not."
        )
    if raw and (
        unfit := [each.name for each in firms if each.has_nulls() or each.dtype == pl.String]
    ):
        raise DataRefused(
            f"--raw takes only numbers, with no gap, and these have text or gaps: "
            f"{listed(unfit, most=10)}. Drop --raw, or --ignore them."
        )
    return firms, failed


def _require_outcomes(path: Path, cells: pl.Series) -> None:
    """Of two words that we do not know, the rarer is likelier the failure."""
    counts = cells.drop_nulls().rename("word").value_counts().sort("count", "word")
    known = set(map(code_key, BOOLEANS))
    words = [
        word for word in counts["word"] if code_key(word) not in known and not says_nothing(word)
    ]
    if 0 < len(words) <= _MOST_OUTCOMES:
        failures = [word for word in words if _FAILURE.search(word)] or words[:1]
        table = f"values.{toml_key(INPUT + cells.name)}"
        lines = (setting(table, word, word in failures, word not in failures) for word in words)
        doubt = (
            f'column "{cells.name}" has {quoted(words)}. Which of these mean that a firm failed?'
        )
        raise unresolved(path.name, doubt, *lines)


def _layout(path: Path) -> Layout:
    return layout_of(found) if (found := layout_beside(path)) else Layout()


def _predictors(cells: pl.DataFrame) -> dict[str, Column]:
    """A column that is mostly numbers is of numbers, so that a bad cell in it is refused."""
    columns, naming = {}, []
    for each in cells:
        text = as_text(each).drop_nulls()
        text = text.filter(~is_absent(text))
        figures = numbers(text, ".").fill_null(numbers(text, ",")).count()
        is_text = figures < 0.5 * len(text)
        if _IDENTIFIER.fullmatch(each.name) or (
            is_text and text.n_unique() > min(_MOST_LEVELS, len(text) / 2)
        ):
            naming.append(each.name)
        else:
            columns[each.name] = Column("text" if is_text else "ratio", "")
    if naming:
        warn(f"These seem to be identifiers, and are not used: {listed(naming)}.")
    return columns


def apply_model(path: Path, model: str | Path) -> Outcome:
    scoring = read_model(model)
    cells, firms = _read(path, scoring.inputs, "The model needs them all.")
    counts = {c.name: count_cells(c, cells.get_column(c.name, default=c)) for c in firms}
    if doubts := doubts_of(counts, scoring, _layout(path)):
        raise Unresolved(path.name, doubts)
    for words in unknown_levels(counts, scoring):
        warn(words)
    scored = scores(firms, scoring)
    if scoring.overstated:
        warn(scoring.overstated)
    if unscored := scored["score"].null_count():
        warn(f"{counted(unscored, 'firm')} got no score, for an empty figure or a divisor of 0.")
    own = cells.with_columns(firms.select(n for n in firms.columns if n in cells.columns))
    return Outcome(own.rename(stored_names(own.columns, scored.columns)).hstack(scored))
