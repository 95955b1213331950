"""What each bank holds besides its loans to firms."""

from collections.abc import Sequence

import polars as pl
from polars import col

from sme_impact.transforms.samples.system.banks import Bank

Holding = tuple[float, dict[str, object]]  # Its size as a share of the bank's loans, and its cells.

_FRENCH, _LIQUID = {"country": "FR", "external_rating": "NR"}, {"hqla_level": "1"}
_OF_ALL: list[Holding] = [
    (0.012, {"asset_kind": "equity", "equity_kind": "listed"}),
    (0.10, {"counterparty_type": "sovereign", "borrower_id": "STATE", **_FRENCH, **_LIQUID}),
    (0.03, {"asset_kind": "other_asset"}),
    (0.01, {"asset_kind": "cash"}),
    (0.012, {"asset_kind": "fund", "fund_weight": 0.6}),
    (
        0.02,
        {
            "asset_kind": "covered_bond",
            "counterparty_type": "bank",
            "external_rating": "AAA",
            **_LIQUID,
        },
    ),
    (0.015, {"counterparty_type": "regional_government", **_FRENCH}),
    (0.002, {"asset_kind": "equity", "equity_kind": "speculative"}),
    (0.003, {"asset_kind": "lease_residual", "maturity": 3.0}),
]
_OF_IRB_BANKS: list[Holding] = [
    (0.015, {"specialised": "project", "slot": 2, "infrastructure": True, "maturity": 12.0}),
    (0.008, {"specialised": "project_construction", "slot": 3, "maturity": 15.0}),
    (0.01, {"asset_kind": "purchased_receivable", "pool_el": 0.004, "dilution_el": 0.002}),
    (0.02, {"asset_kind": "outside", "reported_rwa": 0.3}),  # As a share of its amount.
]
_LOANS_FOR_EACH = 25


def held_by(bank: Bank, loans: int) -> list[Holding]:
    """A small bank has only the first few."""
    return (_OF_ALL + _OF_IRB_BANKS * (bank.approach != "sa"))[: loans // _LOANS_FOR_EACH]


def with_holdings(register: pl.DataFrame, holdings: Sequence[Holding]) -> pl.DataFrame:
    if not holdings:
        return register
    lent, first = float(register["drawn"].sum()), register.row(0, named=True)
    same = {name: first[name] for name in ("as_of", "bank_id")}
    rows = pl.DataFrame(
        {
            **same,
            "exposure_id": f"{same['bank_id']}-{number}",
            "drawn": round(share * lent, -3),
            **cells,
        }
        for number, (share, cells) in enumerate(holdings, 1)
    )
    if "reported_rwa" in rows.columns:
        rows = rows.with_columns((col("reported_rwa") * col("drawn")).round())
    return pl.concat([register, rows], how="diagonal_relaxed")
