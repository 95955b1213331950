"""The approach of each loan, for the analyses that follow what the bank itself does."""

from collections.abc import Iterator
from typing import Annotated, Literal

import polars as pl

from sme_impact.flows.analyses.one_bank import flag_notes
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import Note
from sme_impact.schemas.option import Option
from sme_impact.schemas.outputs.results import APPROACH_NAMES

Approach = Annotated[
    Literal["sa", "irb_f", "irb_a"] | None,
    Option("Take every loan under this approach. Default: each loan's own."),
]


def approach_of(run: StoredRun, given: str | None) -> pl.Expr:
    return pl.col("approach_used") if run.manifest.actual and not given else pl.lit(given or "sa")


def approach_notes(run: StoredRun, given: str | None, bank: str | None = None) -> Iterator[Note]:
    if given:
        yield Note(f"Every loan is taken under {APPROACH_NAMES[given]}, as --approach asks")
    elif not run.manifest.actual:
        yield Note(
            "THE RUN WAS GIVEN NO APPROACHES, so every loan counts as SA. For a bank that uses IRB,"
            " give --approach, or run again with a column `approach` in the register or in --banks"
        )
    else:
        yield from flag_notes(run, "assumed_approach", "SA stands in for {} with no approach", bank)
