import polars as pl
import pytest

from sme_impact.transforms.exact import in_euros, sum_by


@pytest.mark.parametrize(
    ("amounts", "total"),
    [
        pytest.param([0.1] * 10, 1.0, id="tenths do not drift"),
        pytest.param([1e13] * 3, 3e13, id="large sums do not overflow"),
        pytest.param([1e12, 0.000001, -1e12], 0.000001, id="a millionth survives"),
        pytest.param([None, 2.5], 2.5, id="a null is skipped"),
    ],
)
def test_sums_neither_drift_nor_overflow(amounts, total):
    rows = pl.DataFrame({"bank": "A", "amount": amounts})
    sums = in_euros(sum_by(rows, ["bank"], {"amount": pl.col("amount")}))
    assert sums.row(0) == ("A", len(amounts), total)
