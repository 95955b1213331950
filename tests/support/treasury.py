"""The cases of tests/reference/market-liquidity, and files to try them on."""

import json
from pathlib import Path

import numpy as np
import polars as pl

import sme_impact

REFERENCE = Path(__file__).resolve().parents[1] / "reference/market-liquidity"
CASES = {
    case["id"]: case for path in REFERENCE.glob("*.json") for case in json.loads(path.read_text())
}
LOAN = {"drawn": 1e6, "external_rating": "NR", "maturity": 5.0}


def saved(name, rows):
    """In the current folder."""
    frame = rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, infer_schema_length=None)
    frame.write_csv(name)
    return name


def published(loans=(LOAN,), rules="crr", as_of="2025-12-31", overrides=None, **files):
    """Each of `files` is a dataset's rows."""
    paths = {name: saved(f"{name}.csv", rows) for name, rows in files.items()}
    loans = [{"exposure_id": f"L{n}"} | loan for n, loan in enumerate(loans)]
    return sme_impact.run(
        saved("loans.csv", loans),
        rules=rules,
        as_of=as_of,
        overrides=overrides,
        report=False,
        **paths,
    )


def ecb_prices():
    return pl.read_csv(REFERENCE / "ecb_rates.csv").with_columns(pl.col(pl.Float64) ** -1)


def weekdays(count, last="2025-12-31"):
    return np.busday_offset(last, np.arange(1 - count, 1))


def prices_of(returns, last_price=100.0):
    """`returns` has each instrument's. They end on the last day of 2025."""
    paths = {name: np.cumprod([1, *(1 + np.asarray(each))]) for name, each in returns.items()}
    prices = {name: path * last_price / path[-1] for name, path in paths.items()}
    return pl.DataFrame({"date": weekdays(len(next(iter(paths.values())))), **prices})


def with_moments(means, deviations, correlation, count=250):
    """Two series whose sample has exactly these."""
    noise = np.random.default_rng(0).standard_normal((count, 2))
    basis, _ = np.linalg.qr(noise - noise.mean(axis=0))
    root = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    returns = np.sqrt(count - 1) * basis @ root.T * deviations + means
    return dict(zip("AB", returns.T, strict=True))
