from datetime import date

import polars as pl
import pytest

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.transforms.capital.output_floor import floored


@pytest.mark.parametrize(
    ("rules", "year", "own", "total"),
    [
        ("basel3", None, 76, 101.5),  # The Basel Framework's own example.
        ("basel3", 2023, 76, 76),
        ("basel3", 2025, 76, 84),
        ("basel3", None, 110, 110),
        ("basel2", None, 10, 10),
        ("crr3", 2029, 76, 95),  # 70% of 140 is 98, held to 125% of 76.
        ("crr3", 2030, 76, 101.5),
        ("crr3", None, 76, 101.5),
    ],
)
def test_the_floor_against_a_standardised_total_of_140(rules, year, own, total):
    as_of = year and date(year, 12, 31)
    found = floored(pl.lit(own, pl.Float64), pl.lit(140.0), load_rules(rules), as_of)
    assert pl.select(found).item() == pytest.approx(total)
