import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sme_impact
from sme_impact.flows.samples.register import sample


def test_a_sample_is_valid_and_varied():
    register = next(sample(5000, 1))
    assessed = sme_impact.assess(register, max_rejected=0)
    assert set(assessed.results["segment"]) == {"retail", "sme_corporate", "other_corporate"}
    assert register["bank_id"].n_unique() > 5
    assert register["borrower_id"].n_unique() < 0.7 * register.height
    assert register["defaulted"].any()
    assert register["undrawn"].gt(0).any()
    for name in ("group_id", "pd", "lgd", "ccf", "maturity", "turnover", "external_rating"):
        assert 0 < register[name].null_count() < register.height


def test_partitions_share_no_identifier():
    first, second = sample(200_010, 0)
    assert first.height + second.height == 200_010
    for name in ("exposure_id", "borrower_id"):
        assert not set(second[name]) & set(first[name])


def test_the_seed_decides_the_rows_in_either_format(cli, tmp_path):
    for name, seed in (("a.csv", 1), ("a.csv", 2), ("b.parquet", 2), ("c.parquet", 3)):
        assert cli("sample", name, "--rows", 300, "--seed", seed).status == 0
    same, other = (pl.read_parquet(tmp_path / name) for name in ("b.parquet", "c.parquet"))
    assert_frame_equal(pl.read_csv(tmp_path / "a.csv", schema=same.schema), same)
    assert same.height == 300
    assert not same.equals(other)


@pytest.mark.parametrize(("name", "words"), [("mine.csv", "not a sample"), ("a.txt", ".parquet")])
def test_a_real_register_is_never_overwritten(cli, tmp_path, name, words):
    (tmp_path / name).write_text("drawn,pd\n1,0.1\n")
    call = cli("sample", name, "--rows", 5)
    assert call.status == 2
    assert words in call.err
    assert (tmp_path / name).read_text() == "drawn,pd\n1,0.1\n"
