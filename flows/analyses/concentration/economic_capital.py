"""Each bank's loss over a year, on its real borrowers."""

from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.analyses.concentration.book import Book
from sme_impact.flows.analyses.declaration import By, analysis
from sme_impact.flows.analyses.reweighing import by_column, has_column
from sme_impact.flows.execution.workers import in_threads
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.concentration import error_notes, input_notes, show_capital
from sme_impact.schemas.analyses.concentration import CAPITAL_TABLES, as_declared
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.register import CARRIED
from sme_impact.schemas.option import Option
from sme_impact.transforms.concentration.economic_capital import READ, bank_capital
from sme_impact.transforms.concentration.simulation import Model
from sme_impact.transforms.history.other_pds import irb_approach

_MOST_SECTORS = 100


@analysis("Economic capital", keeps=CAPITAL_TABLES, show=show_capital, order=62)
def economic_capital(
    run: StoredRun,
    *,
    quantile: Annotated[
        float, Option("Of the VaR and the ES.", "Q", within=(0.9, 0.99999))
    ] = 0.999,
    correlation: Annotated[
        float | None, Option("One asset correlation, in place of Basel's.", "R", within=(0, 0.99))
    ] = None,
    sector_correlation: Annotated[
        float | None,
        Option(
            "Give each sector a factor, with this correlation between them.", "X", within=(0, 1)
        ),
    ] = None,
    seed: Annotated[int, Option("The same gives the same figures.", "N", min=0)] = 0,
    by: By = None,
) -> Outcome:
    """Simulate each bank's one-year loss: VaR, ES and capital beside IRB's, and RAROC."""
    book, column = Book(run, needs_pd=True), by_column(run, by)
    column = None if column == "bank_id" else column
    model = Model(quantile, 1.0 if sector_correlation is None else sector_correlation, seed)
    if sector_correlation is not None and not has_column(run, "sector"):
        raise UsageError("--sector-correlation needs a column sector in the register.")
    rwa = f"rwa_{irb_approach(run.manifest.actual)}"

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
    if (sectors := loans["sector"].n_unique()) > _MOST_SECTORS:
        raise UsageError(
            f"There are {sectors:,} sectors, and at most {_MOST_SECTORS} can have a factor each. "
            "Group them, under [values.sector] in the layout."
        )
    notes = [*book.notes(), *input_notes(loans, has_sectors=sector_correlation is not None)]
    banks = [each for _, each in sorted(loans.partition_by("bank_id", as_dict=True).items())]
    del loans
    found = in_threads(lambda each: bank_capital(each, model, correlation), banks)
    whole, segments, values, groups, curves = map(pl.concat, zip(*found, strict=True))
    named = pl.DataFrame(schema={"bank_id": pl.String})
    if column:
        named = values.with_columns(column=pl.lit(column), value=col(BY).cast(pl.String))
    table = book.left_out.join(whole, "bank_id", "left", maintain_order="left")
    tables = as_declared(CAPITAL_TABLES, table, segments, named, groups, curves)
    notes += error_notes(whole)
    about = {"quantile": quantile, "seed": seed, "notes": notes}
    about |= {"correlation": correlation, "sector_correlation": sector_correlation}
    return Outcome(values if column else tables["economic_capital"], tables, about, column)
