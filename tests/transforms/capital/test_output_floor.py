from datetime import date

import polars as pl
import pytest

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.transforms.capital.output_floor import floored


@pytest.mark.parametrize(
    ("rules", "year", "own", "total"),
    [
        # The Basel Framework's own example.
        pytest.param("basel3", None, 76, 101.5, id="basel3 RBC20.4: 72.5%"),
        pytest.param("basel3", 2023, 76, 76, id="basel3 RBC90.1: 50% does not bind"),
        pytest.param("basel3", 2025, 76, 84, id="basel3 RBC90.1: 60%"),
        pytest.param("basel3", None, 110, 110, id="basel3 RBC20.4: above the floor"),
        pytest.param("basel2", None, 10, 10, id="basel2 has no output floor"),
        # 70% of 140 is 98, held to 125% of 76.
        pytest.param("crr3", 2029, 76, 95, id="crr3 465(1) and (2): capped"),
        pytest.param("crr3", 2030, 76, 101.5, id="crr3 92(3): 72.5% once the cap ends"),
        pytest.param("crr3", None, 76, 101.5, id="crr3 92(3): no date"),
    ],
)
def test_the_floor_against_a_standardised_total_of_140(rules, year, own, total):
    as_of = year and date(year, 12, 31)
    found = floored(pl.lit(own, pl.Float64), pl.lit(140.0), load_rules(rules), as_of)
    assert pl.select(found).item() == pytest.approx(total)
