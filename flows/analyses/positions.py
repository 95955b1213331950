"""A run's positions and their charges, for `market capital` and for every capital ratio."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated

import polars as pl
from polars import col

from sme_impact.flows.intake.datasets import of_banks, read_dataset, refuse_rows, with_bank
from sme_impact.flows.intake.read import unused_columns
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.analyses.treasury.capital import position_notes, size_notes
from sme_impact.reports.wording import Note
from sme_impact.schemas.analyses.treasury.market import MARKET_BANKS
from sme_impact.schemas.inputs.datasets import BALANCE_SHEET, POSITIONS
from sme_impact.schemas.inputs.treasury.balance_sheet import on_side
from sme_impact.schemas.inputs.treasury.positions import IS_OPTION, RISK
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.market.charges import business_size, market_rwa, unscaled_charges
from sme_impact.transforms.market.positions import HINTS_AT_CURRENCY, NAMES_NO_CURRENCY

PositionsFile = Annotated[Path | str | None, POSITIONS.option]

_UNCHARGED = {
    "it is an option, whose gamma and vega we do not charge. Leave this bank out of the file, and "
    "give its own market_rwa in the banks file. `market var` takes options.": IS_OPTION,
    "debt needs its maturity. Give it.": (RISK == "debt") & col("maturity").is_null(),
    "its instrument is no bare code, so it would not net with its currency. Give its currency, "
    "such as USD.": NAMES_NO_CURRENCY & HINTS_AT_CURRENCY,
}


@dataclass(frozen=True)
class Charges:
    """`banks` has rows of the banks file, which may lack any of these banks."""

    run: StoredRun
    path: Path
    positions: pl.DataFrame
    banks: pl.DataFrame

    def __post_init__(self) -> None:
        refuse_rows(self.path, self.positions, _UNCHARGED)

    def unscaled(self, rules: RuleSet) -> pl.DataFrame:
        return unscaled_charges(self.positions, self.banks, rules.market)

    def by_bank(self, unscaled: pl.DataFrame, rules: RuleSet, at: date | None) -> pl.DataFrame:
        """MARKET_BANKS."""
        rule = rules.market
        rows = unscaled.with_columns(rwa=market_rwa(rule, at))
        own = self.banks.select("bank_id", "leverage_exposure", reported_rwa="market_rwa")
        for more in (business_size(self.positions, unscaled), own, self._funding(rules)):
            rows = rows.join(more, "bank_id", "left", maintain_order="left")
        assets = pl.coalesce("funding", "leverage_exposure")
        limits = [rule.size_limit, rule.size_share and rule.size_share * assets]
        over = [col("size") > limit for limit in limits if limit is not None]
        too_large = pl.any_horizontal(False, *over)
        return MARKET_BANKS.conform(rows.with_columns(assets=assets, too_large=too_large))

    def notes(self, by_bank: pl.DataFrame, rules: RuleSet) -> list[Note]:
        known = self.banks.drop_nulls("own_funds")["bank_id"]
        strangers = sorted(set(self.positions["bank_id"]) - self.run.bank_ids)
        unused = unused_columns(self.positions)
        notes = [
            *size_notes(by_bank, rules.market),
            *position_notes(self.positions, known, rules.market),
            Note("These columns of the positions were not used", unused, "column"),
            Note("These banks have positions, and are not in the run", strangers),
        ]
        return [note for note in notes if note.names]

    def _funding(self, rules: RuleSet) -> pl.DataFrame:
        if (path := self.run.kept(BALANCE_SHEET)) is None:
            return pl.DataFrame(schema={"bank_id": pl.String, "funding": pl.Float64})
        sheet = read_dataset(BALANCE_SHEET, path, rules, self.run.manifest.as_of)
        funding = with_bank(sheet, path, self.run.bank_ids).filter(on_side("funding"))
        return funding.group_by("bank_id").agg(funding=pl.sum("amount"))


def read_positions(run: StoredRun, path: Path) -> pl.DataFrame:
    rows = read_dataset(POSITIONS, path, run.rules, run.manifest.as_of, run.bank_ids)
    return of_banks(rows, path, run.bank_ids)
