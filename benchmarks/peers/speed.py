"""A peer's quickest way to three weights for a sample register. speed.py runs it, in its own venv.

It favours the peer: the bare formula functions in a loop, with no validation, no checks across
rows and no summary tables; pandas prepares their inputs, and only the RWAs are written.
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

GRADES = ("37", "47", "57", "67", "58", "68", "59", "69", "default")
PDS = (0.0014, 0.0103, 0.0223, 0.045, 0.1626, 0.1967, 0.2045, 0.2951, 1.0)
STEPS = (2, 4, 5, 5, 6, 6, 6, 6, 6)

Weights = Iterator[tuple[float, float, float]]


def risk_weighted_assets(loans: Iterable[Any]) -> Weights:
    import rwa_engine as peer

    for retail, step, pd_, sales, lgd, maturity in loans:
        failed = pd_ == 1
        kind = "RETAIL" if retail else "CORPORATE"
        sa = peer.sa_risk_weight(kind, step or None, retail_eligible=retail, defaulted=failed)
        if failed:
            yield sa, 0, 0
        elif retail:
            r = peer.irb_retail_correlation(pd_, "RETAIL_OTHER")
            k = peer.irb_capital_requirement(pd_, lgd, r, 1, apply_maturity_adjustment=False)
            yield sa, 12.5 * k, 12.5 * k
        else:
            r = peer.irb_asset_correlation(pd_, annual_sales_million=sales)
            foundation = peer.irb_capital_requirement(pd_, 0.45, r, 2.5)
            yield sa, 12.5 * foundation, 12.5 * peer.irb_capital_requirement(pd_, lgd, r, maturity)


def creditriskengine(loans: Iterable[Any]) -> Weights:
    from creditriskengine.core.types import CreditQualityStep, SAExposureClass
    from creditriskengine.rwa.irb.formulas import irb_risk_weight
    from creditriskengine.rwa.standardized.credit_risk_sa import assign_sa_risk_weight

    for retail, step, pd_, sales, lgd, maturity in loans:
        kind = SAExposureClass.RETAIL if retail else SAExposureClass.CORPORATE
        sa = assign_sa_risk_weight(kind, CreditQualityStep(step)) / 100
        if retail:
            weight = irb_risk_weight(pd_, lgd, "other_retail") / 100
            yield sa, weight, weight
        else:
            foundation = irb_risk_weight(pd_, 0.45, "corporate", 2.5, sales) / 100
            yield sa, foundation, irb_risk_weight(pd_, lgd, "corporate", maturity, sales) / 100


def main(name: str, register: str, results: str) -> None:
    rows = pd.read_parquet(register)
    exposure = rows["drawn"] + 0.5 * rows["undrawn"]
    party = [rows["bank_id"], rows["group_id"].fillna(rows["borrower_id"])]
    pds = rows["pd"].fillna(rows["rating"].map(dict(zip(GRADES, PDS, strict=True))))
    inputs = (
        exposure.groupby(party, sort=False).transform("sum") <= 1e6,
        rows["rating"].map(dict(zip(GRADES, STEPS, strict=True))).fillna(0).astype(int),
        pds.mask(rows["defaulted"], 1).clip(lower=0.0005),
        (rows["turnover"] / 1e6).fillna(50),
        rows["lgd"].fillna(0.42),
        rows["maturity"].fillna(2.5).clip(1, 5),
    )
    weigh = {"risk-weighted-assets": risk_weighted_assets, "creditriskengine": creditriskengine}
    loans = zip(*(column.tolist() for column in inputs), strict=True)
    weights = pd.DataFrame(list(weigh[name](loans)), columns=["sa", "irb_f", "irb_a"])
    weights.mul(exposure, axis=0).to_parquet(results)


if __name__ == "__main__":
    main(*sys.argv[1:])
