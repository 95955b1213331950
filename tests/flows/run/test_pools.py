"""Pools: rows that stand for many borrowers, already classed."""

import warnings
from pathlib import Path

import polars as pl
import pytest

import sme_impact
from sme_impact.flows.samples.study import load_study, write_pools
from sme_impact.schemas.errors import UsageError
from sme_impact.transforms.study.registers import study_register
from support.stored import QUICK

pytestmark = pytest.mark.usefixtures("no_catalog")


@pytest.fixture(scope="module")
def pools(tmp_path_factory):
    write_pools(path := tmp_path_factory.mktemp("pools") / "tables.csv")
    return pl.read_csv(path, infer_schema=False)


def test_the_studys_pools_give_the_figures_of_its_loans(pools):
    assert pools.height < 50
    pooled, loans = (sme_impact.assess(rows) for rows in (pools, study_register(load_study())))
    for name in ("exposure", "rwa"):
        assert pooled.summary[name].to_list() == pytest.approx(loans.summary[name].to_list())
    assert pooled.results["borrower_count"].sum() == 206_558
    sa = pooled.summary.filter(approach="sa")
    assert sa["rwa"].sum() / sa["exposure"].sum() == pytest.approx(0.9037, abs=5e-4)  # Published.


def test_pools_under_another_header_are_warned_of_and_the_advice_works(pools, cli):
    pools.rename({"pool_class": "Segment"}).write_csv("qis.csv")
    call = cli("run", "qis.csv", *QUICK)
    assert '"Segment" says retail where we find corporate' in " ".join(call.err.split())
    Path("qis.layout.toml").write_text('[columns]\npool_class = "Segment"\n')
    call = cli("run", "qis.csv", *QUICK, "--format", "json")
    assert (call.rows[0]["segment"], call.rows[0]["rw_sa"]) == ("retail", pytest.approx(0.75))
    assert "says retail" not in call.err


def test_the_supporting_factor_follows_a_pools_mean_borrower():
    rows = [
        ("retail", None),
        ("corporate", 50),
        ("corporate", 20),
        ("corporate", None),
        (None, 500),
    ]
    frame = pl.DataFrame(rows, ["pool_class", "borrower_count"], orient="row")
    frame = frame.with_columns(drawn=1e8, pd=0.01, turnover=9e6, borrower_id=pl.lit("pooled"))
    with warnings.catch_warnings(action="ignore"):
        results = sme_impact.assess(frame, rules="crr").results.sort("line")
    alone = (2.5 * 0.7619 + 97.5 * 0.85) / 100  # CRR, article 501(1).
    expected = [0.7619, 0.7619, (0.7619 + 0.85) / 2, alone, alone]
    assert results["supporting_factor"].to_list() == pytest.approx(expected)
    assert results["segment"].to_list() == ["retail", *["sme_corporate"] * 4]
    uncounted = ["no_borrower_count" in flags for flags in results["flags"].to_list()]
    assert uncounted == [True, False, False, True, False]


def test_edited_tables_are_not_overwritten(tmp_path):
    (path := tmp_path / "tables.csv").write_text("my edits")
    with pytest.raises(UsageError, match="exists, with other figures"):
        write_pools(path)
    assert path.read_text() == "my edits"
