import polars as pl
import pytest

from sme_impact.transforms.slices import in_slice, spread

RESULTS = pl.DataFrame(
    {
        "product": [None, "loan", "revolving"],
        "defaulted": [None, True, False],
        "in_default": [False, True, True],  # The last by its grade.
        "lgd": [0.45, None, 0.5],
        "flags": [["no_pd"], [], ["assumed_lgd", "no_pd"]],
        "carried:region": ["01", "1", None],
    }
)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        pytest.param({}, [0, 1, 2], id="no condition"),
        pytest.param({"product": ["loan"]}, [0, 1], id="an empty product is a loan"),
        pytest.param({"defaulted": ["False"]}, [0], id="not in default"),
        pytest.param({"defaulted": ["true"]}, [1, 2], id="in default, by grade too"),
        pytest.param({"lgd": ["0.50"]}, [2], id="a number by its value"),
        pytest.param({"flags": ["no_pd"]}, [0, 2], id="one flag among several"),
        pytest.param({"region": ["01"]}, [0], id="a carried code as text"),
        pytest.param({"region": ["1", ""]}, [1, 2], id="either value, or empty"),
        pytest.param({"region": ["1", ""], "product": ["loan"]}, [1], id="two conditions"),
    ],
)
def test_the_rows_of_a_slice(where, rows):
    assert RESULTS.with_row_index().filter(in_slice(RESULTS, where))["index"].to_list() == rows


def test_the_gaps_of_a_spread_table_hold_no_hidden_copies_of_a_list():
    rows = pl.DataFrame({"links": [list(range(1000)), [7]]})
    tall = spread(rows, pl.Series([1, 3], dtype=pl.UInt32), 5000)["links"]
    assert tall.list.len().head(5).to_list() == [None, 1000, None, 1, None]
    assert len(tall.to_arrow().values) == 1001
