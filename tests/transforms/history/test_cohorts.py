"""Which loan stands for its borrower."""

import polars as pl
import pytest

from sme_impact.transforms.history.cohorts import borrowers_of


@pytest.mark.parametrize("reverse", [False, True])
def test_a_borrower_has_its_largest_loans_pd_and_of_equal_ones_the_highest(reverse):
    loans = pl.DataFrame(
        [
            ("largest", 9.0, 0.01),
            ("largest", 1.0, 0.2),
            ("tied", 5.0, 0.02),
            ("tied", 5.0, 0.03),
            ("tied", 5.0, None),
            ("tied", 4.0, 0.3),
        ],
        schema=["borrower_id", "exposure", "pd"],
        orient="row",
    ).with_columns(
        exposure_id=pl.int_range(pl.len()).cast(pl.String),
        bank_id=pl.lit("A"),
        pd_used="pd",
        in_default=False,
        **dict.fromkeys(("rating", "rating_scale", "external_rating"), pl.lit(None, pl.String)),
    )
    assert sorted(borrowers_of(loans.reverse() if reverse else loans)["pd"]) == [0.01, 0.03]
