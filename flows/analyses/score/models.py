"""Read a file of firms, to fit a scoring model on it or to apply one to it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.flows.config.layouts import layout_beside
from sme_impact.flows.config.score_models import as_toml, read_model, require_replaceable
from sme_impact.flows.files import readers_in, replacing
from sme_impact.flows.intake.read import read_table
from sme_impact.flows.messages import tell, warn
from sme_impact.reports.analyses.models import show_fit
from sme_impact.reports.blocks import plain_table
from sme_impact.reports.wording import Note, counted, legible, listed
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.errors import DataRefused, UsageError
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.inputs.score_model import INPUT
from sme_impact.schemas.option import Option
from sme_impact.schemas.table import Column, Table
from sme_impact.transforms.intake.doubts import Unresolved
from sme_impact.transforms.intake.headers import quoted
from sme_impact.transforms.intake.layouts import did_you_mean
from sme_impact.transforms.scoring.scores import scores
from sme_impact.transforms.shards.columns import stored_names
from sme_impact.transforms.validation.numbers import numbers
from sme_impact.transforms.validation.words import as_text, is_absent

Firms = Annotated[Path | str, Option("One row a firm.", "FILE")]

_IDENTIFIER = re.compile(r"(?i)(.*[_ ])?id|siren|siret|lei|name|column_1|unnamed: 0")
_MOST_LEVELS = 100


def _read(path: Path, columns: Mapping[str, Column]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """All the file's cells as they are, and these `columns` as understood."""
    if not path.is_file():
        raise UsageError(f"There is no file {path}. Check the path.")
    headers = {INPUT + name: name for name in columns}
    table = Table(
        "Firms.", {key: columns[name] for key, name in headers.items()}, also_carried=(*headers,)
    )
    rows = read_table(path, table, layout_beside(path), headers | {"currency": ""})
    cells = rows.select(f"^{CARRIED}.*$").rename(lambda name: name.removeprefix(CARRIED))
    return cells, pl.DataFrame({name: rows[key] for key, name in headers.items()})


def _read_named(
    path: Path, columns: Mapping[str, Column], cure: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    try:
        return _read(path, columns)
    except Unresolved as refusal:
        if not (absent := [doubt for doubt in refusal.doubts if doubt.not_among]):
            raise
        names = [doubt.column.removeprefix(INPUT) for doubt in absent]
        has = quoted(absent[0].not_among)
        raise DataRefused(
            f"{path.name} has no column {listed(names)}. It has: {has}. {cure}"
        ) from None


@analysis("A scoring model", show=show_fit)
def score_fit(
    file: Firms,
    *,
    target: Annotated[str, Option("True, or 1, for a firm that failed.", "COLUMN")],
    model: Annotated[Path | str, Option("The file to write.", "FILE.toml")],
    method: Annotated[Literal["logit", "fisher"], Option("A logit, or a discriminant.")] = "logit",
    raw: Annotated[bool, Option("Fit on the figures, not on their ranks.")] = False,
    ignore: Annotated[list[str] | str | None, Option("Leave this one out.", "COLUMN")] = None,
    default_rate: Annotated[
        float | None, Option("The long-run rate, if not the sample's.", "FRACTION")
    ] = None,
) -> Outcome:
    """Fit a model on every other column, and say how it does on firms that it has not seen."""
    from sme_impact.transforms.scoring.fit import fit  # scikit-learn is slow to import.

    path, model = Path(file), Path(model)
    require_replaceable(model)
    if default_rate is not None and not 0 < default_rate < 1:
        raise UsageError("--default-rate is a fraction between 0 and 1, such as 0.02 for 2%.")
    ignored = [ignore] if isinstance(ignore, str) else ignore or []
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
    outcome = {target: Column("boolean", "")}
    cells, known = _read_named(path, outcome, "Name the one of 0 and 1 with --target.")
    for name in (name for name in ignore if name not in cells.columns):
        raise UsageError(f"{path.name} has no column {name}{did_you_mean(name, cells.columns)}.")
    columns = _predictors(cells.drop(target, *ignore, strict=False))
    _, firms = _read(path, columns | outcome)
    if unknown := known[target].null_count():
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


@analysis("Scores", show=lambda outcome: [plain_table("", outcome.table)])
def score_apply(
    file: Firms,
    *,
    model: Annotated[str | Path, Option("What `score fit` wrote, or altman.", "FILE|altman")],
) -> Outcome:
    """Print the file with each firm's score, and its PD; for Altman's model, its zone."""
    scoring = read_model(model)
    cells, firms = _read_named(Path(file), scoring.inputs, "The model needs them all.")
    scored = scores(firms, scoring)
    if scoring.overstated:
        warn(scoring.overstated)
    if unscored := scored["score"].null_count():
        warn(f"{counted(unscored, 'firm')} got no score, for an empty figure or a divisor of 0.")
    own = cells.with_columns(firms.select(n for n in firms.columns if n in cells.columns))
    return Outcome(own.rename(stored_names(own.columns, scored.columns)).hstack(scored))
