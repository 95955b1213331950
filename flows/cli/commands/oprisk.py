"""`oprisk`: the operational loss models."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from sme_impact.flows.cli.options import REFER, Format, Formatted
from sme_impact.flows.cli.terminal import say, warn
from sme_impact.schemas.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

    from sme_impact.transforms.oprisk.estimate import Estimate

app = typer.Typer()
models = typer.Typer(
    help="Operational risk: loss distribution, ruin, and the price of cover.", no_args_is_help=True
)
app.add_typer(models, name="oprisk", rich_help_panel=REFER)


class Family(StrEnum):
    lognormal = "lognormal"
    pareto = "pareto"


_LOADING = Option(metavar="RHO", help="Income is (1 + RHO) × the expected loss.")
_CAPITAL = Option(metavar="U", help="Capital at the start, in the unit of --scale.")

Alpha = Annotated[float, Option(metavar="A", help="A loss exceeds x with chance (K / (K + x))^A.")]
Scale = Annotated[float, Option(metavar="K", help="The scale of a loss, in any unit of money.")]
Rate = Annotated[float, Option(metavar="L", help="The mean number of losses a year.")]
Loading = Annotated[float, _LOADING]
Probability = Annotated[float, Option(metavar="P", help="The target chance of ruin, as 0.001.")]
Horizon = Annotated[
    float | None, Option(metavar="T", help="Count ruin within T years.", show_default="ever")
]
Seed = Annotated[int, Option(metavar="N", min=0, help="The simulation's seed.")]


@models.command()
def losses(
    file: Annotated[Path, Argument(metavar="FILE", dir_okay=False, help="One row a loss.")],
    threshold: Annotated[
        float | None,
        Option(metavar="H", help="Model losses from H up.", show_default="the smallest own loss"),
    ] = None,
    years: Annotated[
        float | None,
        Option(metavar="N", help="Years of collection.", show_default="those that the dates span"),
    ] = None,
    severity: Annotated[
        Family | None, Option(help="The distribution of sizes.", show_default="the likelier")
    ] = None,
    revenue: Annotated[
        float | None, Option(metavar="X", help="Your annual revenue, to scale external losses to.")
    ] = None,
    amount: Annotated[str | None, Option(metavar="HEADER", help="The column of amounts.")] = None,
    date: Annotated[str | None, Option(metavar="HEADER", help="The column of dates.")] = None,
    layout: Annotated[
        Path | None,
        Option(metavar="FILE", help="How the file maps to loss columns, as for a register."),
    ] = None,
    seed: Seed = 0,
    format: Formatted = Format.table,
) -> None:
    """Fit a loss history; give the expected loss and the 99.9% annual quantile."""
    from sme_impact.flows.analyses.oprisk import read_history
    from sme_impact.schemas.inputs.losses import ANNUAL_LOSS, CELL, FIT
    from sme_impact.transforms.oprisk.loss_model import loss_model

    headers = {name: header for name, header in (("amount", amount), ("date", date)) if header}
    history = read_history(file, layout, headers, threshold=threshold, years=years, revenue=revenue)
    model = loss_model(history.losses, history.years, history.threshold, severity, seed)
    if format == Format.table:
        _print(model.filter(scope="cell").select(*CELL, *FIT), format, "Fit")
        say()
        labels = ["scope", *CELL] if len(model) > 1 else []
        title = "A year's total loss. Errors are those of the arithmetic, not of the fit."
        _print(model.select(*labels, *ANNUAL_LOSS), format, title)
    else:
        _print(model, format)
    for scope, *cell, note in model.drop_nulls("note").select("scope", *CELL, "note").iter_rows():
        label = " / ".join(filter(None, cell)) or scope
        warn(f"{label}: {note}." if len(model) > 1 else f"{note}.")


@models.command()
def ruin(
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    loading: Loading,
    capital: Annotated[float, _CAPITAL],
    horizon: Horizon = None,
    seed: Seed = 0,
    format: Formatted = Format.table,
) -> None:
    """The chance that losses exhaust the capital, ever or within a horizon."""
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    model = Ruin(Losses(alpha, scale, rate), loading, horizon, seed)
    row = _with_error("ruin_probability", model.probability(capital), horizon)
    if horizon is not None:
        row["ruin_ever"] = model.ever(capital).value
    _print(row | {"asymptote": model.asymptote(capital)}, format)


@models.command()
def capital(
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    loading: Loading,
    probability: Probability,
    horizon: Horizon = None,
    seed: Seed = 0,
    format: Formatted = Format.table,
) -> None:
    """The least capital that holds the chance of ruin to a target."""
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    model = Ruin(Losses(alpha, scale, rate), loading, horizon, seed)
    row = _with_error("capital", model.capital(probability), horizon)
    if horizon is None:
        row["asymptote"] = model.asymptotic_capital(probability)
    _print(row, format)


@models.command()
def reinsurance(
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    loading: Loading,
    retained: Annotated[
        float, Option(metavar="Q", help="The chance of ruin on your own capital, without cover.")
    ],
    probability: Probability,
    horizon: Horizon = None,
    interest: Annotated[
        float | None,
        Option(metavar="R", help="The continuous interest rate, as 0.05, for a premium by year."),
    ] = None,
    seed: Seed = 0,
    format: Formatted = Format.table,
) -> None:
    """The premium for cover that lowers the chance of ruin from Q to P."""
    from sme_impact.transforms.oprisk import pricing
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    model = Ruin(Losses(alpha, scale, rate), loading, horizon, seed)
    cover = pricing.reinsurance(model, retained, probability)
    row = {"capital_retained": cover.capital_retained, "capital_target": cover.capital_target}
    row |= _with_error("premium", cover.premium, horizon)
    if interest is not None:
        row["annual_premium"] = pricing.annual_premium(cover.premium.value, interest, horizon)
    _print(row, format)


@models.command()
def bond(
    alpha: Alpha,
    scale: Scale,
    rate: Rate,
    horizon: Annotated[float, Option(metavar="T", help="The bond's life, in years.")],
    interest: Annotated[float, Option(metavar="R", help="The continuous interest rate, as 0.05.")],
    threshold: Annotated[
        float | None, Option(metavar="S", help="Op Bond: lost if any one loss exceeds S.")
    ] = None,
    capital: Annotated[float | None, _CAPITAL] = None,
    loading: Annotated[float | None, _LOADING] = None,
    seed: Seed = 0,
    format: Formatted = Format.table,
) -> None:
    """Price a bond that is lost on one large loss (--threshold) or ruin (--capital, --loading)."""
    from sme_impact.transforms.oprisk import pricing
    from sme_impact.transforms.oprisk.ruin import Losses, Ruin

    stream = Losses(alpha, scale, rate)
    if threshold is not None and capital is None and loading is None:
        _print(pricing.op_bond(stream, threshold, horizon, interest)._asdict(), format)
    elif threshold is None and capital is not None and loading is not None:
        ruined = Ruin(stream, loading, horizon, seed).probability(capital)
        row = _with_error("trigger_probability", ruined, horizon)
        _print(row | pricing.ruin_bond(ruined.value, horizon, interest)._asdict(), format)
    else:
        raise UsageError(
            "Say what triggers the bond: either --threshold alone, for an Op Bond, "
            "or both --capital and --loading, for a ruin-linked bond."
        )


def _with_error(name: str, figure: Estimate, horizon: float | None) -> dict[str, float]:
    """Only figures within a horizon are simulated."""

    if figure.error > figure.value / 10:
        warn(f"{name} is rough: {figure.value:.3g}, with an error of {figure.error:.2g}.")
    error_name = "numerical_error" if horizon is None else "standard_error"
    return {name: figure.value, error_name: figure.error}


def _print(rows: pl.DataFrame | dict[str, float], format: Format, title: str = "") -> None:
    import polars as pl

    from sme_impact.flows.cli.tables import print_table

    table = pl.DataFrame(rows)
    if format is Format.table:
        table = table.select(column for column in table if column.count())
    errors = dict.fromkeys(("numerical_error", "standard_error"), _two_figures)
    print_table(table, format, title=title, show=errors)


def _two_figures(error: float) -> str:
    return f"{error:,.0f}" if error >= 10 else f"{error:.2g}"
