"""`score`: PDs for firms that have no rating."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from sme_impact.flows.cli.options import REFER, Format, Formatted
from sme_impact.flows.cli.terminal import say, tell, warn
from sme_impact.reports.wording import listed, percent

app = Typer()
commands = Typer(help="Fit a scoring model on firms' figures, or apply one.", no_args_is_help=True)
app.add_typer(commands, name="score", rich_help_panel=REFER)

Firms = Annotated[Path, Argument(metavar="FILE", dir_okay=False, help="One row a firm.")]


class Method(StrEnum):
    logit = "logit"
    fisher = "fisher"


@commands.command()
def fit(
    file: Firms,
    target: Annotated[str, Option(metavar="COLUMN", help="True, or 1, for a firm that failed.")],
    model: Annotated[Path, Option(metavar="FILE", dir_okay=False, help="The TOML file to write.")],
    method: Annotated[Method, Option(help="A logit, or Fisher's discriminant.")] = Method.logit,
    raw: Annotated[bool, Option("--raw", help="Fit on the figures, not on their ranks.")] = False,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Leave this one out.")
    ] = None,
    default_rate: Annotated[
        float | None, Option(metavar="FRACTION", help="The long-run rate, if not the sample's.")
    ] = None,
    format: Formatted = Format.table,
) -> None:
    """Fit a model on every other column, and say how it does on firms that it has not seen."""
    from sme_impact.flows.analyses.score import fit_model
    from sme_impact.flows.cli.tables import print_table
    from sme_impact.flows.config.score_models import as_toml, require_replaceable
    from sme_impact.flows.files import readers_in, replacing

    require_replaceable(model)
    fitted = fit_model(file, target, method.value, ignore or (), raw=raw, default_rate=default_rate)
    model.parent.mkdir(parents=True, exist_ok=True)
    with replacing(model, readers_in(model.parent, file)) as unfinished:  # It quotes the firms.
        unfinished.write_text(as_toml(fitted.model), encoding="utf-8")
    print_table(fitted.table, format, title="Coefficients of the log of the odds of default")
    write = say if format is Format.table else tell
    if format is Format.table and fitted.calibration.height:
        say()
        title = "Calibration out of sample, at the sample's own default rate"
        print_table(
            fitted.calibration, title=title, show=dict.fromkeys(("pd", "default_rate"), percent)
        )
    if fitted.auc_unseen is None:
        warn("There are too few firms of one outcome to try the model out of sample.")
    unseen = "" if fitted.auc_unseen is None else f"{fitted.auc_unseen:.4f} out of sample, "
    write(f"AUC: {unseen}{fitted.auc:.4f} in sample. Wrote {model}.")
    if fitted.dropped:
        dropped = listed(fitted.dropped, most=12)
        tell(f"Note: Dropped as constant, or collinear with earlier terms: {dropped}.")
    if fitted.separated:
        warn(
            "The score separates the firms perfectly. Check that no column gives the outcome away."
        )


@commands.command()
def apply(
    file: Firms,
    model: Annotated[str, Option(metavar="FILE|altman", help="What `score fit` wrote, or altman.")],
    format: Formatted = Format.table,
) -> None:
    """Print the file with each firm's score, and its PD; for Altman's model, its zone."""
    from sme_impact.flows.analyses.score import apply_model
    from sme_impact.flows.cli.tables import print_table
    from sme_impact.flows.config.score_models import read_model

    print_table(apply_model(file, read_model(model)), format)
