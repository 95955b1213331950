import math
from collections import defaultdict

import pytest

from sme_impact.flows.config.rule_sets import load_rules
from sme_impact.schemas.inputs.banks import yearly
from sme_impact.transforms.capital.operational_charge import (
    lacking,
    lines_miss_total,
    operational_charge,
)


def bank(**figures):
    row = defaultdict(lambda: None)
    for name, figure in figures.items():
        row |= (
            zip(yearly(name), figure, strict=True) if isinstance(figure, list) else {name: figure}
        )
    return row


LINES = {"retail_banking": [100, 100, 100], "trading_and_sales": [50, -50, -200]}


@pytest.mark.parametrize(
    ("rules", "figures", "charge"),
    [
        ("basel1", {"gross_income": [100, 100, 100]}, 0),
        ("cp3", {"gross_income": [100, 120, 140]}, 18),
        ("basel2", {"gross_income": [100, -40, 140]}, 18),
        ("crr", {"gross_income": [100, 0, 140]}, 18),
        ("crr", {"gross_income": [-1, 0, -1]}, 0),
        # Lines net within a year: 12 + 9, 12 − 9, and 12 − 36, which counts as 0.
        ("basel2", {"gross_income": [150, 50, -100], **LINES}, (21 + 3 + 0) / 3),
        ("basel3", {"business_indicator": 1e9, "average_annual_loss": 9e9}, 120e6),
        # The Basel Framework's own example. Losses of a fifteenth of it give a multiplier of 1.
        ("basel3", {"business_indicator": 35e9, "average_annual_loss": 5.37e9 / 15}, 5.37e9),
        ("basel3", {"business_indicator": 35e9, "average_annual_loss": 0}, 5.37e9 * 0.5413248546),
        (
            "basel3",
            {"business_indicator": 2e9, "average_annual_loss": 32 * 270e6 / 15},
            270e6 * math.log(math.e + 15),
        ),
        ("crr3", {"business_indicator": 35e9, "average_annual_loss": 9e9}, 5.37e9),
    ],
)
def test_the_charge(rules, figures, charge):
    assert operational_charge(bank(**figures), load_rules(rules).operational) == pytest.approx(
        charge
    )


@pytest.mark.parametrize(
    ("rules", "figures", "names"),
    [
        ("basel1", {}, []),
        ("cp3", {"gross_income": [1, None, 1]}, ["gross_income_2"]),
        ("crr", LINES, []),
        ("crr", {"gross_income": [1, 1, 1], "retail_banking": [1, 1, None]}, ["retail_banking_3"]),
        ("basel3", {"gross_income": [1, 1, 1]}, ["business_indicator"]),
        ("basel3", {"business_indicator": 1e9}, []),
        ("basel3", {"business_indicator": 2e9}, ["average_annual_loss"]),
        ("crr3", {"business_indicator": 2e9}, []),
    ],
)
def test_a_rule_set_needs_only_the_figures_that_it_uses(rules, figures, names):
    assert lacking(bank(**figures), load_rules(rules).operational) == names


def test_a_business_line_that_was_left_out_is_noticed():
    rule = load_rules("crr").operational
    assert lines_miss_total(bank(gross_income=[150, 90, -100], **LINES), rule)
    assert not lines_miss_total(bank(gross_income=[150, 50, -100], **LINES), rule)
