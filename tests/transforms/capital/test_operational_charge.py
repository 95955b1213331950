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
        pytest.param("basel1", {"gross_income": [100, 100, 100]}, 0, id="basel1 has no charge"),
        # By hand: 15% of 120, the mean of the positive years.
        pytest.param("cp3", {"gross_income": [100, 120, 140]}, 18, id="cp3 basic indicator"),
        pytest.param(
            "basel2", {"gross_income": [100, -40, 140]}, 18, id="basel2 649: negative year"
        ),
        pytest.param("crr", {"gross_income": [100, 0, 140]}, 18, id="crr 315(4): year of 0"),
        pytest.param("crr", {"gross_income": [-1, 0, -1]}, 0, id="crr 315(4): no positive year"),
        # Lines net within a year: 12 + 9, 12 − 9, and 12 − 36, which counts as 0.
        pytest.param(
            "basel2",
            {"gross_income": [150, 50, -100], **LINES},
            (21 + 3 + 0) / 3,
            id="basel2 654: business lines",
        ),
        # OPE25.7 to OPE25.11. By hand: 12% of 1bn, whatever the losses.
        pytest.param(
            "basel3",
            {"business_indicator": 1e9, "average_annual_loss": 9e9},
            120e6,
            id="basel3 OPE25: first bucket",
        ),
        # The Basel Framework's own example: 12% of 1bn + 15% of 29bn + 18% of 5bn = 5.37bn.
        # Losses of a fifteenth of it give a multiplier of 1, and no losses give ln(e − 1).
        pytest.param(
            "basel3",
            {"business_indicator": 35e9, "average_annual_loss": 5.37e9 / 15},
            5.37e9,
            id="basel3 OPE25: multiplier of 1",
        ),
        pytest.param(
            "basel3",
            {"business_indicator": 35e9, "average_annual_loss": 0},
            5.37e9 * 0.5413248546,
            id="basel3 OPE25: no losses",
        ),
        # By hand: 12% of 1bn + 15% of 1bn = 270m, and 32^0.8 = 16.
        pytest.param(
            "basel3",
            {"business_indicator": 2e9, "average_annual_loss": 32 * 270e6 / 15},
            270e6 * math.log(math.e + 15),
            id="basel3 OPE25: heavy losses",
        ),
        pytest.param(
            "crr3",
            {"business_indicator": 35e9, "average_annual_loss": 9e9},
            5.37e9,
            id="crr3 312, 313: no multiplier",
        ),
    ],
)
def test_the_charge(rules, figures, charge):
    assert operational_charge(bank(**figures), load_rules(rules).operational) == pytest.approx(
        charge
    )


@pytest.mark.parametrize(
    ("rules", "figures", "names"),
    [
        pytest.param("basel1", {}, [], id="basel1 needs nothing"),
        pytest.param(
            "cp3", {"gross_income": [1, None, 1]}, ["gross_income_2"], id="cp3 a missing year"
        ),
        pytest.param("crr", LINES, [], id="crr lines without a total"),
        pytest.param(
            "crr",
            {"gross_income": [1, 1, 1], "retail_banking": [1, 1, None]},
            ["retail_banking_3"],
            id="crr a line's missing year",
        ),
        pytest.param(
            "basel3",
            {"gross_income": [1, 1, 1]},
            ["business_indicator"],
            id="basel3 income is no indicator",
        ),
        pytest.param(
            "basel3", {"business_indicator": 1e9}, [], id="basel3 no losses needed up to 1bn"
        ),
        pytest.param(
            "basel3",
            {"business_indicator": 2e9},
            ["average_annual_loss"],
            id="basel3 losses needed above 1bn",
        ),
        pytest.param("crr3", {"business_indicator": 2e9}, [], id="crr3 no losses needed"),
    ],
)
def test_a_rule_set_needs_only_the_figures_that_it_uses(rules, figures, names):
    assert lacking(bank(**figures), load_rules(rules).operational) == names


def test_a_business_line_that_was_left_out_is_noticed():
    rule = load_rules("crr").operational
    assert lines_miss_total(bank(gross_income=[150, 90, -100], **LINES), rule)
    assert not lines_miss_total(bank(gross_income=[150, 50, -100], **LINES), rule)
