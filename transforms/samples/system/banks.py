"""The six banks: how each lends, and its row of the banks file."""

from dataclasses import asdict, dataclass

import polars as pl
from polars import col

from sme_impact.schemas.inputs.banks import GROSS_INCOME, yearly


@dataclass(frozen=True, kw_only=True)
class Bank:
    bank_id: str
    about: str
    approach: str
    partial_use: bool = False  # Small firms and property firms stay on SA.

    share: float  # Of the system's firms.
    most_loans: int | None = None  # About so many, however large the system.
    firm_size: float = 1.0  # Its firms' turnover, as a multiple of the usual.
    largest_loan: float
    mortgages: float  # As a share of its loans, by number.
    property_firms: float = 0.06
    home_region: str | None = None
    pd_bias: float = 1.0  # Its PDs, as a multiple of those that the defaults are drawn from.
    lgd_bias: float = 1.0

    rough_weight: float  # Of its register under CRR. It only sizes the bank's capital.
    other_rwa: float  # As a multiple of its register's RWA.
    other_under_sa: float = 1.0  # As a multiple of `other_rwa`.
    market_rwa: float = 0.0  # As a multiple of its register's RWA.
    cet1_ratio: float
    pillar2: float
    buffers: float
    earnings: float = 0.007  # After losses outside its register, as a share of its RWA.
    wholesale: float = 0.15  # The share of its funding that comes from markets and other banks.
    liquid: float = 0.16  # The share of its assets in reserves and liquid securities.


BANKS = (
    Bank(
        bank_id="DEMO-ALDER",
        about="a large universal bank on IRB-A",
        approach="irb_a",
        share=0.33,
        firm_size=1.3,
        largest_loan=20e6,
        mortgages=0.22,
        rough_weight=0.34,
        other_rwa=4.0,
        other_under_sa=1.6,
        market_rwa=0.4,
        wholesale=0.35,
        liquid=0.2,
        cet1_ratio=0.142,
        pillar2=0.018,
        buffers=0.045,
    ),
    Bank(
        bank_id="DEMO-BIRCH",
        about="a mortgage lender on IRB-A, whose PDs are 30% too low",
        approach="irb_a",
        share=0.22,
        largest_loan=10e6,
        mortgages=0.5,
        property_firms=0.16,
        pd_bias=0.7,
        lgd_bias=0.8,
        rough_weight=0.21,
        other_rwa=3.0,
        other_under_sa=1.8,
        market_rwa=0.05,
        cet1_ratio=0.145,
        pillar2=0.02,
        buffers=0.04,
    ),
    Bank(
        bank_id="DEMO-CEDAR",
        about="a lender to larger firms, on IRB-F",
        approach="irb_f",
        share=0.13,
        firm_size=2.0,
        largest_loan=12e6,
        mortgages=0.16,
        pd_bias=1.15,
        rough_weight=0.42,
        other_rwa=1.5,
        other_under_sa=1.3,
        market_rwa=0.15,
        wholesale=0.45,
        liquid=0.11,
        cet1_ratio=0.135,
        pillar2=0.022,
        buffers=0.035,
    ),
    Bank(
        bank_id="DEMO-ELM",
        about="on IRB-F, but on SA for small firms and property firms",
        approach="irb_f",
        partial_use=True,
        share=0.16,
        largest_loan=6e6,
        mortgages=0.28,
        rough_weight=0.41,
        other_rwa=2.0,
        other_under_sa=1.2,
        market_rwa=0.05,
        cet1_ratio=0.155,
        pillar2=0.02,
        buffers=0.035,
    ),
    Bank(
        bank_id="DEMO-HAZEL",
        about="a regional cooperative on SA",
        approach="sa",
        share=0.15,
        firm_size=0.5,
        largest_loan=3e6,
        mortgages=0.32,
        home_region="west",
        pd_bias=1.1,
        rough_weight=0.48,
        other_rwa=2.0,
        cet1_ratio=0.18,
        pillar2=0.015,
        buffers=0.03,
    ),
    Bank(
        bank_id="DEMO-ROWAN",
        about="a small lender on SA, with few and large loans",
        approach="sa",
        share=0.02,
        most_loans=100,
        firm_size=4.0,
        largest_loan=4e6,
        mortgages=0.25,
        property_firms=0.25,
        home_region="capital",
        rough_weight=0.65,
        other_rwa=1.0,
        cet1_ratio=0.19,
        pillar2=0.035,
        buffers=0.03,
    ),
)
_HOLDINGS_RWA = 0.1  # Roughly, as a share of a bank's loans.
# A bank's number is its row.
TRAITS = pl.DataFrame(map(asdict, BANKS)).with_row_index("bank")


def trait(name: str, bank: str = "bank") -> pl.Expr:
    """Of the bank whose number is in the column `bank`."""
    return pl.lit(TRAITS[name]).gather(col(bank))


def shares(loans: int) -> list[float]:
    return [min(bank.share, (bank.most_loans or loans) / loans) for bank in BANKS]


def book_totals(register: pl.DataFrame) -> pl.DataFrame:
    """What the banks file and the balance sheet need of one bank's register."""
    general = col("drawn") * col("pd").fill_null(0.02) * col("lgd").fill_null(0.3)
    is_loan = col("product").is_not_null()
    return register.group_by("bank_id").agg(
        book=(col("drawn") + col("undrawn") / 2).filter(is_loan).sum(),
        provisions=pl.coalesce("provisions", 0.8 * general).filter(is_loan).sum(),
        carried=col("drawn").sum() - col("provisions").sum(),
    )


def banks_file(totals: pl.DataFrame) -> pl.DataFrame:
    """Each bank's own figures, in proportion to its book, in round thousands of euros."""
    register = col("book") * col("rough_weight")
    other, market = register * col("other_rwa"), register * col("market_rwa")
    other_sa = other * col("other_under_sa")
    assets = col("book") + other_sa / 0.4
    income = 0.02 * assets
    total = register + _HOLDINGS_RWA * col("book") + other + market + 12.5 * 0.15 * income
    amounts = {
        "own_funds": total * (col("cet1_ratio") + 0.035),
        "tier1": total * (col("cet1_ratio") + 0.015),
        "cet1": total * col("cet1_ratio"),
        "eligible_provisions": col("provisions"),
        "market_rwa": market,
        "other_rwa": other,
        "other_rwa_sa": other_sa,
        "leverage_exposure": 1.1 * assets,
        **{name: income * (0.94 + 0.03 * n) for n, name in enumerate(yearly(GROSS_INCOME), 1)},
        "business_indicator": 1.15 * income,
        "average_annual_loss": 0.008 * income,
        "pre_provision_profit": total * col("earnings"),
    }
    return TRAITS.join(totals, on="bank_id", maintain_order="left").select(
        "bank_id",
        "approach",
        *((euros / 1000).ceil().cast(pl.Int64).mul(1000).alias(n) for n, euros in amounts.items()),
        "pillar2",
        "buffers",
        payout=pl.lit(0.4),
        tax_rate=pl.lit(0.25),
    )
