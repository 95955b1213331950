"""The operational loss models, and a scoring model's fit. Their --help imports no Polars."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sme_impact.reports.wording import percent
from sme_impact.schemas.analyses.outcome import Outcome

if TYPE_CHECKING:
    from sme_impact.reports.blocks import Block


def _two_figures(error: float) -> str:
    return f"{error:,.0f}" if error >= 10 else f"{error:.2g}"


_ERRORS = dict.fromkeys(("numerical_error", "standard_error"), _two_figures)


def show_scores(outcome: Outcome) -> Iterator["Block"]:
    from sme_impact.reports.blocks import plain_table

    yield plain_table("", outcome.table)


def show_figures(outcome: Outcome) -> Iterator["Block"]:
    from sme_impact.reports.blocks import plain_table

    yield plain_table("", outcome.table, _ERRORS)


def show_losses(outcome: Outcome) -> Iterator["Block"]:
    from sme_impact.reports.blocks import plain_table
    from sme_impact.schemas.inputs.losses import ANNUAL_LOSS, CELL, FIT

    model = outcome.table
    yield plain_table("Fit", model.filter(scope="cell").select(*CELL, *FIT))
    labels = ["scope", *CELL] if len(model) > 1 else []
    title = "A year's total loss. Errors are those of the arithmetic, not of the fit."
    yield plain_table(title, model.select(*labels, *ANNUAL_LOSS), _ERRORS)


def show_fit(outcome: Outcome) -> Iterator["Block"]:
    from sme_impact.reports.blocks import Caveat, plain_table

    yield plain_table("Coefficients of the log of the odds of default", outcome.table)
    title = "Calibration out of sample, at the sample's own default rate"
    rates = dict.fromkeys(("pd", "default_rate"), percent)
    yield plain_table(title, outcome.tables["calibration"], rates)
    seen, unseen = outcome.tables["auc"].row(0)
    tried = "" if unseen is None else f"{unseen:.4f} out of sample, "
    yield Caveat(f"AUC: {tried}{seen:.4f} in sample.")
