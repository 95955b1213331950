"""An option outside its range is refused before any run is read."""

import math

import pytest

from sme_impact.flows.analyses.concentration.economic_capital import economic_capital
from sme_impact.flows.analyses.reconcile.reconcile import reconcile
from sme_impact.schemas.errors import UsageError


@pytest.mark.parametrize(
    ("analysis", "option", "complaint"),
    [
        (economic_capital, {"quantile": 99.9}, "--quantile takes 0.9 to 0.99999, not 99.9"),
        (economic_capital, {"correlation": 15}, "--correlation takes 0 to 0.99"),
        (economic_capital, {"sector_correlation": -0.1}, "--sector-correlation takes 0 to 1"),
        (economic_capital, {"seed": -1}, "seed must be at least 0"),
        (reconcile, {"tolerance": math.nan}, "--tolerance takes 0 to 0.05"),
        (reconcile, {"rounding": -1}, "--rounding takes 0 to 1000000"),
        (reconcile, {"approach": "irb"}, "approach is sa or irb_f or irb_a, not 'irb'"),
    ],
)
def test_an_option_out_of_range_is_a_wrong_call(analysis, option, complaint):
    with pytest.raises(UsageError, match=complaint):
        analysis(None, **option)
