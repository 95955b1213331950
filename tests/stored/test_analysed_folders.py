"""Every command works on the folders that `make_analysed.sh` had each release write."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from sme_impact.flows.registry import analyses
from support.reports import page_text
from support.stored import QUICK, as_analyst, contents, register, run_folders, total
from support.treasury import prices_of, saved

BANKS = """\
bank_id,own_funds,tier1,cet1,business_indicator,pre_provision_profit,payout,eligible_provisions
NORTH,400000,350000,300000,100000,20000,0.3,0
SOUTH,600000,550000,500000,100000,30000,0.3,0
"""
ARGUMENTS = {
    "explain": ["N1"],
    "impact": ["--from", "crr", "--to", "crr3"],
    "liquidity": ["--by", "segment"],
    "market_capital": ["--positions", "positions.csv"],
    "market_frontier": ["--prices", "prices.csv"],
    "market_var": ["--positions", "positions.csv", "--prices", "prices.csv"],
    "oprisk_scenarios": ["scenarios.csv", "--bank", "NORTH"],
    "projection": ["--scenario", "adverse", "--banks", "banks.csv"],
    "solvency": ["banks.csv"],
    "stress": ["--scenario", "severe"],
    "template": ["C07.00"],
}


@pytest.fixture(params=["v1.0", "v1.1", "v2.0"])
def release(cli, request):
    (stored,) = Path(__file__).parent.glob(f"format-*-{request.param}")
    shutil.copytree(stored, "results")
    return request.param


def later():
    return Path("results/analyses", run_folders()[2].name)


@pytest.mark.usefixtures("release")
def test_every_kept_table_opens_whole_in_the_catalog(cli):
    assert cli("verify").status == cli("catalog").status == 0
    # North: 2,000,000, 600,000, 1,500,000 and half of 100,000. South: 4,600,000.
    assert total(cli) == 8_750_000
    assert [row["of_record"] for row in cli("runs", "--format", "json").rows] == [True] * 3
    for path in later().glob("*.parquet"):
        stored = pl.read_parquet(path)
        columns = ", ".join(f'"{name}"' for name in stored.columns)
        sql = f"SELECT {columns} FROM analyses.{path.stem} WHERE run_id = '{later().name}'"
        assert as_analyst(sql) == stored.rows(), path.name


@pytest.mark.parametrize("options", [[], ["--pseudonyms"]], ids=["named", "masked"])
def test_the_report_shows_every_kept_analysis_as_an_earlier_releases(cli, release, options):
    call = cli("report", *options)
    assert (call.status, "left out" in call.err) == (0, False), call.err
    page = page_text(later() / "pseudonyms" if options else later())
    assert (
        page.count("An earlier release worked this out")
        == {"v1.0": 4, "v1.1": 13, "v2.0": 0}[release]
    )
    assert ("NORTH" in page) == (not options)


@pytest.mark.usefixtures("no_catalog")
def test_every_analysis_works_and_changes_no_run(cli, release):
    Path("banks.csv").write_text(BANKS)
    Path("positions.csv").write_text("bank_id,risk,instrument,value\nNORTH,equity,A,1000\n")
    Path("scenarios.csv").write_text("scenario,frequency,mean_loss,high_loss\nFraud,0.1,5,20\n")
    saved("prices.csv", prices_of({"A": [0.01, -0.01] * 200}))
    before = contents("results/runs")
    for name, entry in analyses().items():
        call = cli(*entry.family.split(), entry.command, *ARGUMENTS.get(name, []))
        if (name, release) == ("reconcile", "v1.0"):  # It carried the column unread.
            assert (call.status, "reported_rwa" in call.err) == (2, True)
        else:
            assert (call.status, "-kept-" in call.err) == (0, False), (name, call.err)
    assert not (later() / "reconcile/1-NORTH.csv").exists()
    assert (cli("verify").status, contents("results/runs")) == (0, before)


@pytest.mark.usefixtures("release")
def test_a_correction_outdates_its_analyses_and_its_runs_can_be_pruned(cli):
    shutil.copytree(run_folders()[1] / "inputs", "again")
    files = sorted(Path("again").glob("[0-9]/*th.csv"))
    files[0].write_text(files[0].read_text().replace("1900000", "1950000").replace("ask", "0"))
    call = cli(
        "run", *files, "--as-of", "2025-06-30", "--rules", "crr3", "--max-rejected", 0.3, *QUICK
    )
    assert "supersedes 000002" in call.err, call.err
    assert as_analyst("SELECT DISTINCT run_id[6] FROM outdated.movement") == [("3",)]
    assert "Removed 1 run" in cli("prune", "--superseded").err
    cli("run", register("new.csv", [1]), "--as-of", "2026-06-30", *QUICK)
    assert "Removed 3 runs" in cli("prune", "--keep", 1).err
    assert list(Path("results/analyses").iterdir()) == []
