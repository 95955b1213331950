"""A scenario of the bank's managers, as a source of losses."""

import math

from scipy.special import ndtri

from sme_impact.transforms.oprisk.annual_loss import Source
from sme_impact.transforms.oprisk.severity import Lognormal

_SCORE = float(ndtri(0.99))
# No lognormal loss has a 99% quantile of more than this many times its mean.
WIDEST = math.exp(_SCORE**2 / 2)


def scenario_source(frequency: float, mean: float, high: float) -> Source:
    """Of the two lognormals that fit, the other has most of its mean beyond the 99% loss."""
    sigma = _SCORE - math.sqrt(max(_SCORE**2 - 2 * math.log(high / mean), 0))
    return Source(frequency, Lognormal(math.log(mean) - sigma**2 / 2, sigma))
