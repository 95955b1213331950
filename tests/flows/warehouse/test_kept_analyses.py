"""A kept analysis is whole, is covered by `verify`, and is never shown once it is out of date."""

import errno
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import sme_impact
from sme_impact.flows.analyses import regimes
from sme_impact.flows.refresh import current_analyses
from sme_impact.flows.warehouse import file_sets
from sme_impact.flows.warehouse.analyses import later_folder, later_tables, read_kept
from sme_impact.flows.warehouse.dates.records import open_run, records_with
from sme_impact.flows.warehouse.prune import prune
from support.reports import page_text
from support.stored import QUICK, as_analyst, contents, debris, publish, register, run_folders

FIRST, LAST = "2024-12-31", "2025-12-31"
NIGHT = ("nightly", "q", "--each-date", "--settle", 0, *QUICK)
BANKS = "bank_id,own_funds,gross_income_1,gross_income_2,gross_income_3\nA,{},0,0,0\n"
OLDEST = "SELECT min(exposure) FROM {}.trend"
OPENING = f"""
    SELECT sum(rwa) FROM analyses.movement JOIN runs USING (run_id)
    WHERE as_of = '{LAST}' AND step = 'opening' AND approach = 'sa'
"""


def latest():
    return open_run(Path("results"))


def shown():
    tables, remarks = current_analyses(latest(), records_with(latest()))
    return SimpleNamespace(tables=tables, remarks=remarks)


@pytest.fixture
def corrected(cli):
    """A night kept a movement, and a user a trend. Then the first date's file was corrected."""
    for day, drawn in ((FIRST, 100), (LAST, 400)):
        register(f"q/{day}/a.csv", [drawn])
    assert cli(*NIGHT).status == cli("trend", "--rules", "basel2").status == 0
    register(f"q/{FIRST}/a.csv", [200])


@pytest.mark.usefixtures("corrected")
def test_a_night_works_out_again_what_a_correction_moved_and_says_so(cli):
    err = cli(*NIGHT).err
    assert "exposure goes from €100 to €200" in err
    assert all(f"Worked out the {name} of run 000002" in err for name in ("trend", "compare"))
    assert (as_analyst(OLDEST.format("analyses")), as_analyst(OPENING)) == ([(200,)], [(150,)])
    assert shown().tables["trend"].about["rules"] == "basel2"
    assert "Worked out" not in cli(*NIGHT).err


@pytest.mark.usefixtures("corrected")
def test_until_report_works_it_out_again_analysts_do_not_see_it_as_current(cli):
    cli("run", "q", "--each-date", *QUICK)
    assert as_analyst(OLDEST.format("analyses")) == as_analyst(OPENING) == [(None,)]
    assert as_analyst(OLDEST.format("outdated")) == [(100,)]
    assert "trend is out of date" in cli("query", "FROM analyses.trend").err
    assert cli("report").status == 0
    assert (as_analyst(OLDEST.format("analyses")), as_analyst(OPENING)) == ([(200,)], [(150,)])


def test_one_whose_file_has_changed_is_left_out_of_the_report(cli):
    publish(cli, [100])
    Path("banks.csv").write_text(BANKS.format(20))
    assert cli("solvency", "banks.csv").status == 0
    Path("banks.csv").write_text(BANKS.format(30))
    assert "solvency is left out, since a file that it read has changed: banks.csv" in (
        cli("report").err
    )
    assert "Left out as out of date" in page_text(later_folder(latest()))
    assert "solvency" not in shown().tables
    Path("banks.csv").unlink()  # As when the folder is moved.
    assert "solvency" in shown().tables


@pytest.mark.usefixtures("no_catalog")
def test_a_nights_brief_follows_the_project_file_and_the_files_that_it_names(cli):
    register("inbox/a.csv", [100])
    Path("mine.toml").write_text('extends = "base.toml"\n')

    def night(to, base="crr"):
        Path("base.toml").write_text(f'extends = "{base}"\n')
        Path("sme-impact.toml").write_text(f'[impact]\nto = "{to}"\n')
        call = cli("nightly", "inbox", "--settle", 0, "--analyses", "impact", *QUICK)
        return "Added to" in call.err, (later_folder(latest()) / "brief.html").read_text()

    assert [night("basel2")[0], night("basel2")[0]] == [True, False]
    is_new, brief = night("crr3")
    assert (is_new, "(CRR3)" in brief, "to Basel II " in brief) == (True, True, False)
    calls = [("mine.toml", "crr"), ("mine.toml", "crr"), ("mine.toml", "crr3")]
    assert [night(*each)[0] for each in calls] == [True, False, True]
    assert len(run_folders()) == 1


class Killed(BaseException):
    pass


def reforms():
    """Of each kept table, and of the brief."""
    brief = later_folder(latest()) / "brief.html"
    found = [
        read_kept(path).about["reforms"][0]["to"]["rules"]
        for path in later_tables(latest()).values()
    ]
    return found + (["crr3" if "(CRR3)" in brief.read_text() else "crr"] if brief.exists() else [])


@pytest.mark.usefixtures("no_catalog")
@pytest.mark.parametrize("renames", [0, 1, 3, 5])
def test_impact_that_is_killed_as_it_writes_leaves_all_of_it_or_none(cli, monkeypatch, renames):
    publish(cli, [100])
    run = sme_impact.open()
    run.impact(to="crr")
    done = iter(range(renames))

    def until_killed(rename):
        def call(*paths):
            if next(done, None) is None:
                raise Killed
            return rename(*paths)

        return call

    with monkeypatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(os, name, until_killed(getattr(os, name)))
        with pytest.raises(Killed):
            run.impact(to="crr3")
    assert len(set(reforms())) <= 1
    assert cli("verify").status == 0
    assert (reforms(), debris()) == (["crr3" if renames else "crr"] * 6, [])


@pytest.mark.usefixtures("no_catalog")
def test_on_a_full_disk_the_last_impact_stays_whole(cli, monkeypatch):
    publish(cli, [100])
    cli("impact", "--to", "crr")
    before = contents("results")

    def sync(path):
        if path.name == "impact_years.parquet":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(file_sets, "sync", sync)
    assert "was not kept" in cli("impact", "--to", "crr3").err
    assert contents("results") == before


@pytest.mark.usefixtures("no_catalog")
@pytest.mark.parametrize(
    ("name", "spoil", "fault"),
    [
        ("impact_banks.parquet", Path.unlink, "missing"),
        ("impact.parquet", lambda path: path.write_text("ruined"), "altered"),
        ("impact.sha256", Path.unlink, "unlisted"),
    ],
)
def test_verify_names_a_damaged_table_and_no_report_shows_the_rest_of_it(cli, name, spoil, fault):
    publish(cli, [100])
    cli("impact", "--to", "crr")
    cli("regimes")
    spoil(later_folder(latest()) / name)
    call = cli("verify")
    assert (call.status, f"is {fault}. Repeat the command" in call.err) == (1, True)
    assert (list(shown().tables), "impact" in shown().remarks) == (["regimes"], True)
    assert cli("impact", "--to", "crr").status == cli("verify").status == 0


@pytest.mark.usefixtures("no_catalog")
@pytest.mark.parametrize("when", ["each_partition", "regime_table"])
def test_a_run_that_is_pruned_while_it_is_analysed_leaves_nothing(cli, monkeypatch, when):
    first = publish(cli, [100])
    publish(cli, [200])
    step = getattr(regimes, when)

    def pruning(*args, **kwargs):
        prune(Path("results"), 1, None)
        return step(*args, **kwargs)

    monkeypatch.setattr(regimes, when, pruning)
    call = cli("regimes", "--run", 1)
    assert (call.status, "was pruned" in call.err) == (1, True)
    assert list(Path("results").rglob(f"{first.name}*")) == []


@pytest.mark.usefixtures("no_catalog")
def test_masked_files_have_a_folder_of_their_own(cli):
    publish(cli, [100], bank="Zanzibar")
    cli("impact", "--to", "crr")
    masked = Path(cli("report", "--pseudonyms").out.split()[1]).parent
    assert sorted(path.name for path in masked.iterdir()) == [
        "brief.html",
        "report.html",
        "report.xlsx",
    ]
    cli("impact", "--to", "crr3")
    cli("regimes")
    assert sorted(path.name for path in masked.iterdir()) == ["report.html", "report.xlsx"]
    publish(cli, [200])
    assert "Removed 1 run" in cli("prune", "--keep", 1).err


def test_a_correction_gets_its_runs_analyses_again_or_is_told_which_it_lacks(cli):
    dated = ("--as-of", LAST, *QUICK)
    Path("banks.csv").write_text(BANKS.format(50))
    cli("run", register("a.csv", [100]), *dated)
    assert cli("stress", "--pd-multiplier", 2).status == cli("solvency", "banks.csv").status == 0
    Path("banks.csv").write_text(BANKS.format(60))
    for drawn in (200, 400):
        cli("run", register("a.csv", [drawn]), *dated)
    said = cli("report").err
    assert ("Worked out the stress" in said, "has them: solvency." in said) == (True, True)
    tables, remarks = vars(shown()).values()
    retail = tables["stress"].table.filter(approach="sa")["rwa_before"].item()
    assert (retail, list(remarks)) == (pytest.approx(400 * 0.75), ["solvency"])


def test_a_banks_file_that_was_edited_since_its_run_is_not_passed_over_in_silence(cli):
    Path("banks.csv").write_text(BANKS.format(50))
    cli("run", register("a.csv", [100]), "--banks", "banks.csv", *QUICK)
    assert "has changed" not in cli("solvency", "--format", "csv").err
    Path("banks.csv").write_text(BANKS.format(60))
    assert shown().remarks["solvency"].startswith("Left out as out of date")
    assert "has changed since the run" in cli("solvency", "--format", "csv").err


def test_whatever_holds_a_closed_inputs_rows_is_as_closed(cli):
    previous = os.umask(0o022)
    try:
        closed = register(f"q/{FIRST}/a.csv", [100], reported_rwa="80")
        closed.chmod(0o600)
        register(f"q/{LAST}/a.csv", [200])
        assert cli(*NIGHT).status == 0  # The last run's movement holds the first's borrowers.
        for command in (["reconcile"], ["impact", "--to", "crr"], ["report"]):
            assert cli(*command, "--run", 1).status == 0
        bad = register("bad.csv", ["many"])
        bad.chmod(0o600)
        assert cli("run", bad, *QUICK).status == 3
    finally:
        os.umask(previous)
    files = [path for path in Path("results").glob("*/**/*") if path.is_file()]
    assert {path.suffix for path in files} >= {".parquet", ".csv", ".html", ".xlsx", ".json"}
    assert [path for path in (*files, *run_folders()) if path.stat().st_mode & 0o077] == []


@pytest.mark.parametrize(("mode", "others"), [(0o700, 0), (0o755, 0o044)], ids=["closed", "open"])
def test_an_analysis_is_as_closed_as_the_folder_of_a_file_that_it_read(cli, mode, others):
    previous = os.umask(0o022)
    try:
        assert cli("run", register("a.csv", [100]), *QUICK).status == 0
        Path("own").mkdir(mode)
        Path("own/banks.csv").write_text(BANKS.format(50))
        assert cli("solvency", "own/banks.csv").status == 0
    finally:
        os.umask(previous)
    assert later_tables(latest())["solvency"].stat().st_mode & 0o077 == others


def test_the_first_releases_analyses_are_in_its_report(cli):
    shutil.copytree(Path(__file__).parents[2] / "faults/answers/first-release", "results")
    assert cli("report").status == 0
    page = page_text(later_folder(latest()))
    assert page.count("An earlier release worked this out") == 4
    assert all(title in page for title in ("Solvency", "Stress tests", "Why RWA moved"))
