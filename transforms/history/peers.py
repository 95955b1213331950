"""The PDs that different banks give one borrower."""

import polars as pl
from polars import col
from scipy.special import bdtr

from sme_impact.transforms.exact import ratio_or_null, sum_by
from sme_impact.transforms.history.other_pds import rwa_at_pds
from sme_impact.transforms.weigh import Context

BORROWER = ["borrower_id", "bank_id"]
READ = (*BORROWER, "exposure_id", "exposure", "pd_used", "in_default", "turnover")
_SAME = 1e-9


def own_pds(results: pl.DataFrame) -> pl.DataFrame:
    """For each performing borrower at each bank, the PD of its largest loan that has one."""
    loans = results.drop_nulls(["borrower_id", "pd_used"])
    failed = results.filter("in_default").select(BORROWER)
    largest = loans.sort("exposure", "pd_used", "exposure_id", descending=True)
    borrowers = largest.unique(BORROWER, keep="first").join(failed, BORROWER, "anti")
    return borrowers.select(*BORROWER, "turnover", pd="pd_used")


def shared_borrowers(pds: pl.DataFrame) -> pl.DataFrame:
    """Those at several banks, with the mean of the other banks' PDs."""
    shared = pds.filter(col("borrower_id").is_duplicated()).sort(BORROWER)
    others = (col("pd").sum() - col("pd")) / (pl.len() - 1)
    return shared.with_columns(peer_pd=others.over("borrower_id").clip(0, 1))


def unlike_share(shared: pl.DataFrame) -> float:
    """Of the borrowers with a turnover at several banks, the share with one over twice another."""
    sizes = shared.drop_nulls("turnover").group_by("borrower_id")
    spread = sizes.agg(pl.len(), unlike=col("turnover").max() > 2 * col("turnover").min())
    return float(spread.filter(col("len") > 1).select(col("unlike").mean()).item() or 0)


def tally_rwa(results: pl.DataFrame, shared: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Exact sums of each shared borrower's RWA, as it is and at the other banks' PD."""
    own = results.select(*BORROWER, "pd_used")
    loans = own.join(shared, BORROWER, "left", maintain_order="left")
    pds = loans.select(pl.when(col("pd_used").is_not_null()).then("peer_pd")).to_series()
    rwa = rwa_at_pds(results, pds, context).hstack(loans[BORROWER]).filter(pds.is_not_null())
    return sum_by(rwa, BORROWER, {"rwa": col("rwa"), "rwa_at_peers": col("other")})


def by_bank(borrowers: pl.DataFrame) -> pl.DataFrame:
    gap = col("pd") - col("peer_pd")
    banks = borrowers.group_by("bank_id", maintain_order=True).agg(
        borrowers=pl.len().cast(pl.Int64),
        pd=col("pd").mean(),
        peer_pd=col("peer_pd").mean(),
        median_ratio=ratio_or_null(col("pd"), col("peer_pd")).median(),
        lower=(gap < -_SAME).sum().cast(pl.Int64),
        higher=(gap > _SAME).sum().cast(pl.Int64),
        rwa=col("rwa").sum(),
        rwa_at_peers=col("rwa_at_peers").sum(),
    )
    higher, lower = banks["higher"].to_numpy(), banks["lower"].to_numpy()
    chance = pl.Series("p_value", bdtr(higher, higher + lower, 0.5))
    return banks.insert_column(banks.get_column_index("rwa"), chance).sort("bank_id")
