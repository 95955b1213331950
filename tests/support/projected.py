"""The bank of tests/reference/projection-bank.csv, and its scenarios."""

from pathlib import Path

import polars as pl

import sme_impact

REFERENCE = Path(__file__).resolve().parents[1] / "reference"

_FIRM = {"drawn": 2e6, "turnover": 20e6, "external_rating": "NR"}
LOANS = {
    "A": _FIRM | {"stage": 1, "pd": 0.01, "lgd": 0.35, "maturity": 4.0, "provisions": 4_000.0},
    "B": _FIRM | {"stage": 2, "pd": 0.04, "lgd": 0.45, "maturity": 2.5, "provisions": 40_000.0},
    "C": _FIRM | {"stage": 3, "lgd": 0.45, "provisions": 900_000.0},
}
LOANS["A"] |= {"repayment": "bullet", "interest_rate": 0.04}
LOANS["B"] |= {"repayment": "linear", "interest_rate": 0.06}
BOOK = [
    LOANS[kind] | {"exposure_id": f"{kind}{n}", "borrower_id": f"{kind}{n}", "kind": kind}
    for kind, count in {"A": 100, "B": 20, "C": 3}.items()
    for n in range(count)
]
# 12% of its business indicator is €1.2m, and so €15m of RWA.
BANK = dict.fromkeys(("own_funds", "tier1", "cet1"), 24e6) | {"business_indicator": 10e6}
BANK |= {"pre_provision_profit": 5e6, "payout": 0.4, "other_rwa": 0.0}
BANK |= {f"gross_income_{n}": 8e6 for n in (1, 2, 3)}

SCENARIOS = {
    "adverse": {"z": [1.0, 1.5, 0.5], "profit_cut": [0.2] * 3, "to_stage2": 0.05, "to_stage1": 0.3},
    "neutral": {"z": ["average"] * 3, "profit_cut": [0] * 3, "to_stage2": 0, "to_stage1": 0},
}
SCENARIOS["adverse"] |= {"pass_through": 0.25, "lgd_add": 0.05}
SCENARIOS["neutral"] |= {"pass_through": 0.25}


def published(loans=BOOK, bank=(), rules="crr3", as_of="2025-12-31", **options):
    """In the current folder."""
    rows = pl.DataFrame([{"bank_id": "B"} | loan for loan in loans], infer_schema_length=None)
    rows.write_csv("loans.csv")
    banks = [{"bank_id": each} | BANK | dict(bank) for each in rows["bank_id"].unique().sort()]
    pl.DataFrame(banks).write_csv("banks.csv")
    return sme_impact.run(
        "loans.csv", rules=rules, as_of=as_of, banks="banks.csv", report=False, **options
    )


def scenario(name="adverse", tables="", **changes):
    """A change of None takes the key out."""
    keys = {key: each for key, each in (SCENARIOS[name] | changes).items() if each is not None}
    lines = (f"{key} = {value!r}\n" for key, value in keys.items())
    Path("scenario.toml").write_text("".join(lines) + tables)
    return "scenario.toml"
