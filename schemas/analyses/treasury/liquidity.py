"""The LCR and the NSFR, and what they are made of."""

from sme_impact.schemas.inputs.treasury.balance_sheet import ITEMS
from sme_impact.schemas.outputs.results import RESULTS
from sme_impact.schemas.table import Column, Columns, Table

_BANK: Columns = {"bank_id": RESULTS["bank_id"]}
TERMS: Columns = {
    "undated": Column("amount", "The part of it with no maturity."),
    "under_6m": Column("amount", "The part with under six months left."),
    "under_1y": Column("amount", "The part with six months to under a year left."),
    "longer": Column("amount", "The part with a year or more left."),
}
WEIGHTED: Columns = {
    "liquid_assets": Column("amount", "Liquid assets after their haircuts, before the caps."),
    "outflows": Column("amount", "What leaves in 30 days of stress."),
    "inflows": Column("amount", "What comes in, before the cap."),
    "available_funding": Column("signed_amount", "Available stable funding."),
    "required_funding": Column("amount", "Required stable funding."),
}

RATIOS = Table(
    "Each bank's liquidity coverage ratio and net stable funding ratio.",
    {
        **_BANK,
        "liquid_assets": WEIGHTED["liquid_assets"],
        "buffer": Column("amount", "The same, after the caps on each level."),
        "outflows": WEIGHTED["outflows"],
        "inflows": WEIGHTED["inflows"],
        "net_outflows": Column("amount", "Outflows less inflows, as far as their cap allows."),
        "lcr": Column("ratio", "The buffer over net outflows. Null if there are none."),
        "lcr_surplus": Column("signed_amount", "The buffer beyond the minimum."),
        "available_funding": WEIGHTED["available_funding"],
        "required_funding": WEIGHTED["required_funding"],
        "nsfr": Column("ratio", "Available over required stable funding."),
        "nsfr_surplus": Column("signed_amount", "Available funding beyond the minimum."),
        "simplified": Column("boolean", "Whether the NSFR is the simplified one."),
        "largest_run": Column(
            "ratio", "The share of its deposits on sight that its liquid assets could pay out."
        ),
    },
    key=("bank_id",),
)
AFTER_RUN = Table(
    "The same, once a run on deposits has been paid out of liquid assets.",
    RATIOS.columns
    | {
        "withdrawn": Column("amount", "The deposits that left."),
        "loss": Column("amount", "The haircuts on what was sold, which come off capital."),
        "unpaid": Column("amount", "What the liquid assets could not pay."),
    },
    key=RATIOS.key,
)
BY_ITEM = Table(
    "Each bank's items, from its register and its balance sheet. They add up to its ratios' parts.",
    {
        **_BANK,
        "item": Column("choice", "The item.", (*ITEMS,)),
        "amount": Column("amount", "Its amount. Loans are net of provisions."),
        **TERMS,
        "due": Column("amount", "What falls due, or may be called or drawn, within 30 days."),
        **WEIGHTED,
    },
    key=("bank_id", "item"),
)
OF_LOANS: Columns = {
    "exposures": Column("count", "The number of rows."),
    "amount": Column("amount", "Drawn, net of provisions."),
    "undrawn": RESULTS["undrawn"],
    **{name: each for name, each in WEIGHTED.items() if name != "available_funding"},
}
LENDING = Table(
    "What the register's rows need and bring, by bank and segment.",
    {**_BANK, **{name: RESULTS[name] for name in ("counts_as_sme", "segment")}, **OF_LOANS},
    key=("bank_id", "counts_as_sme", "segment"),
)
LIQUIDITY_TABLES = {
    "liquidity": RATIOS,
    "liquidity_items": BY_ITEM,
    "liquidity_lending": LENDING,
    "liquidity_run": AFTER_RUN,
}
