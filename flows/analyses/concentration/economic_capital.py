"""Each bank's loss over a year, on its real borrowers."""

from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.analyses.concentration.book import Book
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.history.other_pds import irb_approach
from sme_impact.flows.analyses.reweighing import by_column, has_column
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.analyses.concentration import show_capital
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses import concentration as declared
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.option import Option
from sme_impact.schemas.table import complete
from sme_impact.transforms.concentration.economic_capital import READ, bank_capital
from sme_impact.transforms.concentration.simulation import Model

KEPT = {
    "economic_capital": declared.ECONOMIC_CAPITAL,
    "capital_by_segment": declared.CAPITAL_BY_SEGMENT,
    "capital_by_column": declared.CAPITAL_BY_COLUMN,
    "capital_by_group": declared.CAPITAL_BY_GROUP,
    "loss_curve": declared.LOSS_CURVE,
}
_MOST_SECTORS = 100
_IMPLAUSIBLE_MARGIN = 0.25


@analysis("Economic capital", keeps=KEPT, show=show_capital, order=62)
def economic_capital(
    run: StoredRun,
    *,
    quantile: Annotated[float, Option("Of the VaR and the ES.", "Q")] = 0.999,
    correlation: Annotated[
        float | None, Option("One asset correlation, in place of Basel's.", "R")
    ] = None,
    sector_correlation: Annotated[
        float | None, Option("Give each sector a factor, with this correlation between them.", "X")
    ] = None,
    seed: Annotated[int, Option("The same gives the same figures.", "N")] = 0,
    by: By = None,
) -> Outcome:
    """Simulate each bank's one-year loss: VaR, ES and capital beside IRB's, and RAROC."""
    book, column = Book(run, needs_pd=True), by_column(run, by)
    column = None if column == "bank_id" else column
    model = _model(run, quantile, correlation, sector_correlation, seed)
    rwa = f"rwa_{irb_approach(run)}"

    def read(loans: pl.DataFrame, _: pl.DataFrame) -> pl.DataFrame:
        sector = pl.lit(None) if sector_correlation is None else col(f"{CARRIED}sector")
        return loans.select(
            *READ,
            *([BY] if column else []),
            "margin",
            income=col("margin") * col("drawn") * col("share"),
            regulatory_capital=run.rules.capital.ratio * col(rwa) * col("share"),
            sector=sector.cast(pl.String),
        ).cast({"segment": pl.String})

    loans = pl.concat(book.read(read, ["drawn", "margin", rwa, "sector"], column))
    notes = [*book.notes(), *_about_inputs(loans, has_sectors=sector_correlation is not None)]
    banks = [each for _, each in sorted(loans.partition_by("bank_id", as_dict=True).items())]
    del loans
    found = in_threads(lambda each: bank_capital(each, model, correlation), banks)
    whole, segments, values, groups, curves = map(pl.concat, zip(*found, strict=True))
    named = pl.DataFrame(schema={"bank_id": pl.String})
    if column:
        named = values.with_columns(column=pl.lit(column), value=col(BY).cast(pl.String))
    table = book.left_out.join(whole, "bank_id", "left", maintain_order="left")
    frames = (table, segments, named, groups, curves)
    tables = {
        name: each.conform(complete(frame, each.columns))
        for (name, each), frame in zip(KEPT.items(), frames, strict=True)
    }
    is_rough = col("standard_error") > 0.01 * col("capital").abs()
    if rough := whole.filter(is_rough)["bank_id"].to_list():
        notes.append(
            Note("The error is over 1% of capital, since few borrowers decide the tail", rough)
        )
    about = {"quantile": quantile, "seed": seed, "notes": notes}
    about |= {"correlation": correlation, "sector_correlation": sector_correlation}
    return Outcome(values if column else tables["economic_capital"], tables, about, column)


def _model(
    run: StoredRun, quantile: float, correlation: float | None, between: float | None, seed: int
) -> Model:
    limits = {
        "--quantile is a fraction from 0.9 to 0.99999, such as 0.999": 0.9 <= quantile <= 0.99999,
        "--correlation is a fraction from 0 to 0.99": 0 <= (correlation or 0) <= 0.99,
        "--sector-correlation is a fraction from 0 to 1": 0 <= (between or 0) <= 1,
        "--seed is a whole number from 0 up": seed >= 0,
        "--sector-correlation needs a column sector in the register": between is None
        or has_column(run, "sector"),
    }
    for fault in (text for text, holds in limits.items() if not holds):
        raise UsageError(f"{fault}.")
    return Model(quantile, 1.0 if between is None else between, seed)


def _about_inputs(loans: pl.DataFrame, *, has_sectors: bool) -> list[Note]:
    if (sectors := loans["sector"].n_unique()) > _MOST_SECTORS:
        raise UsageError(
            f"There are {sectors:,} sectors, and at most {_MOST_SECTORS} can have a factor each. "
            "Group them, under [values.sector] in the layout."
        )
    given, usual = col("margin").count(), col("margin").abs().median()
    doubts = {
        "Loans with no sector share one factor": has_sectors & col("sector").is_null().any(),
        "RAROC leaves out the loans with no margin": given.is_between(1, pl.len() - 1),
        "Most margins are over 25%. Check their unit": usual > _IMPLAUSIBLE_MARGIN,
    }
    banks = loans.group_by("bank_id").agg(test.alias(text) for text, test in doubts.items())
    notes = (Note(text, sorted(banks.filter(text)["bank_id"])) for text in doubts)
    return [note for note in notes if note.names]
