"""`--each-date`."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from sme_impact.flows.warehouse import staging
from support.stored import QUICK, as_analyst, register, run_folders

BY_DATE = "SELECT as_of::VARCHAR, sum(drawn) FROM by_date.results GROUP BY ALL ORDER BY 1"


def test_only_a_date_that_has_changed_runs_again(cli):
    register("archive/2024Q4/a.csv", [100])
    register("archive/a-2025-03-31.csv", [200])
    load = ("run", "archive", "--each-date", *QUICK)
    assert cli(*load).status == 0
    register("archive/2024Q4/a.csv", [150])
    register("archive/Q2_2025/a.csv", [300])
    assert "Unchanged, so not run again: 2025-03-31" in cli(*load).err
    assert as_analyst(BY_DATE) == [("2024-12-31", 150), ("2025-03-31", 200), ("2025-06-30", 300)]
    assert as_analyst("SELECT superseded FROM runs ORDER BY run_id") == [(True,), *[(False,)] * 3]


def test_a_stacked_file_and_its_protections_are_cut_by_date(cli):
    rows = "".join(f"L1,{drawn},0.01,{day}\n" for drawn, day in ((900, 202512), (1000, 202412)))
    Path("loans.csv").write_text(f"exposure_id,drawn,pd,period\n{rows}")
    Path("cover.csv").write_text("exposure_id,type,value,as_of\nL1,cash,500,2025-12-31\n")
    assert cli("run", "loans.csv", "--protections", "cover.csv", "--each-date", *QUICK).status == 0
    query = "SELECT drawn, ead_sa FROM history.results ORDER BY run_id"
    assert as_analyst(query) == [(1000, 1000), (900, 400)]


def test_a_night_assesses_what_is_there_and_says_what_is_lacking(cli):
    for name, day in (("A", "2024-12-31"), ("B", "2024-12-31"), ("A", "2025-12-31")):
        register(f"inbox/{name}{day[:4]}.csv", [100], name, as_of=day)
    night = ("nightly", "inbox", "--each-date", "--settle", 0, "--analyses", "trend", *QUICK)
    call = cli(*night)
    assert (call.status, "Bank B is missing" in call.err) == (0, True)
    register("inbox/B2024.csv", [700], "B", as_of="2024-12-31")
    assert cli(*night).status == 0
    trend = "SELECT max(exposure) FROM analyses.trend"
    assert (len(run_folders()), as_analyst(trend)) == (3, [(700,)])


def test_a_refused_date_holds_up_no_other_though_both_start_in_one_second(cli, monkeypatch):
    stage, now = staging.stage, datetime.now(UTC)
    monkeypatch.setattr(staging, "stage", lambda out, _: stage(out, now))
    register("archive/2024-12-31/a.csv", ["abc"])
    register("archive/2025-12-31/a.csv", [100])
    call = cli("run", "archive", "--each-date", *QUICK)
    assert (call.status, "At 2024-12-31:" in call.err) == (3, True)
    assert as_analyst(BY_DATE) == [("2025-12-31", 100)]


@pytest.mark.parametrize(
    ("options", "cure"), [((), "folder such as"), (("--as-of", "2025-12-31"), "Drop")]
)
def test_a_date_is_never_guessed(cli, options, cure):
    assert (
        cure in cli("run", register("in/a/b/loans.csv", [100]), "--each-date", *QUICK, *options).err
    )
