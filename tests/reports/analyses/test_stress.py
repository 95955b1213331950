import polars as pl
import pytest

from sme_impact.reports.analyses.stress import expected_loss_in_words
from sme_impact.reports.wording import fine_euros


@pytest.mark.parametrize(
    ("amount", "words"),
    [(2_257e6, "€2,257.0m"), (-57e6, "-€57.0m"), (2_256_000, "€2.26m"), (-0.1, "€0")],
)
def test_amounts_that_are_compared_keep_the_digits_that_move(amount, words):
    assert fine_euros(amount) == words


@pytest.mark.parametrize(
    ("rwa", "el", "explained"), [(0, 45, True), (100, 45, False), (50, 0, False)]
)
def test_el_is_spelled_out_and_a_fall_of_irb_rwa_is_explained(rwa, el, explained):
    table = pl.DataFrame({"rwa_before": 100, "rwa_after": rwa, "el_before": 1, "el_after": el})
    words = expected_loss_in_words(table.with_columns(loss=0), {"covers_el": False})
    assert words.startswith("EL is expected loss")
    assert ("can fall" in words) == explained
