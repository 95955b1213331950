"""A history of operational losses, and the model that is fitted to it."""

from dataclasses import replace

from sme_impact.schemas.table import Column, Columns, Table

CELL = ["business_line", "event_type"]

LOSSES: Columns = {
    # Not of the kind "amount", which is rounded to the cent: loss files are often in millions.
    "amount": Column("number", "The loss."),
    "date": Column("text", "When the loss happened.", absent="`--years` is required"),
    "business_line": Column("text", "The business line that bore the loss."),
    "event_type": Column("text", "What kind of event caused the loss."),
    "external_revenue": Column("number", "For another bank's loss, that bank's annual revenue."),
}

LOSSES_FILE = Table("One row for each loss.", LOSSES, required=("amount",))

SCENARIOS: Columns = {
    "scenario": Column("text", "Its name.", reveals="scenario"),
    "frequency": Column("ratio", "How many a year: 0.01 is once in a century."),
    "mean_loss": Column("number", "Its mean loss."),
    "high_loss": Column("number", "The loss that it stays within, 99 times in 100."),
}
SCENARIOS_FILE = Table("One row for each scenario.", SCENARIOS, ("scenario",), (*SCENARIOS,))

FIT: Columns = {
    "losses": Column("count", "The bank's own losses at or above the threshold."),
    "external_losses": Column("count", "Other banks' losses, which shape the severity alone."),
    "frequency": Column("number", "Own losses a year."),
    "severity": Column("choice", "The distribution of a loss's size.", ("lognormal", "pareto")),
    "mu": Column("number", "The mean of ln(loss), before truncation."),
    "sigma": Column("number", "The standard deviation of ln(loss), before truncation."),
    "alpha": Column("number", "The Pareto exponent."),
    "scale": Column("number", "The Pareto scale, before truncation."),
}

ANNUAL_LOSS: Columns = {
    "expected_loss": Column("amount", "The mean of a year's total loss. It can be infinite."),
    "quantile": Column("amount", "The total loss that one year in 1,000 exceeds."),
    "numerical_error": Column("amount", "The error of `quantile`, given the fit."),
    "simulated_quantile": Column("amount", "The same quantile, by simulation."),
    "standard_error": Column("amount", "The error of `simulated_quantile`, given the fit."),
}

LOSS_MODEL: Columns = {
    "scope": Column(
        "choice", "What the row covers.", ("cell", "scenario", "total", "total_independent")
    ),
    **{name: LOSSES[name] for name in CELL},
    "years": Column("years", "How long losses were collected for."),
    "threshold": Column("amount", "Smaller losses are not modelled."),
    **FIT,
    **ANNUAL_LOSS,
    "note": Column("text", "Reasons to doubt the row."),
}

WITH_SCENARIOS = Table(
    "A bank's yearly operational loss: by cell of its history, by scenario, and in all.",
    {
        "bank_id": Column("text", "The bank.", reveals="bank"),
        "scope": LOSS_MODEL["scope"],
        "scenario": SCENARIOS["scenario"],
        **{name: replace(LOSSES[name], reveals="cell") for name in CELL},
        **{name: FIT[name] for name in ("frequency", "severity", "mu", "sigma", "alpha", "scale")},
        **ANNUAL_LOSS,
        "expected_loss": Column(
            "amount", "The mean of a year's total loss. Null if it is infinite."
        ),
    },
)
