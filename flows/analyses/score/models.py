"""Fit a scoring model, or apply one. Polars is slow to import, so --help goes without it."""

from pathlib import Path
from typing import Annotated, Literal

from sme_impact.flows.analyses.declaration import analysis
from sme_impact.reports.analyses.models import show_fit, show_scores
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.option import Option

Firms = Annotated[Path | str, Option("One row a firm.", "FILE")]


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
    from sme_impact.flows.analyses.score.firms import fit_model

    ignored = [ignore] if isinstance(ignore, str) else ignore or []
    return fit_model(Path(file), target, Path(model), method, raw, ignored, default_rate)


@analysis("Scores", show=show_scores)
def score_apply(
    file: Firms,
    *,
    model: Annotated[str | Path, Option("What `score fit` wrote, or altman.", "FILE|altman")],
) -> Outcome:
    """Print the file with each firm's score, and its PD; for Altman's model, its zone."""
    from sme_impact.flows.analyses.score.firms import apply_model

    return apply_model(Path(file), model)
