"""Runs whose figures have since been corrected. N2, a firm's loan on a home, is in both folders."""

import json
import shutil
from pathlib import Path

import pytest

import sme_impact
from sme_impact.flows.run import manifest
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.errors import SmeImpactError, UsageError
from support.stored import QUICK, register, restate

STORED = Path(__file__).parent


def opened(release):
    shutil.copytree(STORED / f"format-1-v{release}", "results")
    return sme_impact.open()


def test_rerun_names_the_row_that_an_earlier_release_let_pass(cli):
    opened("1.1")
    call = cli("rerun", 3, *QUICK, "--format", "json")
    results = json.loads(call.out)[0]
    assert (call.status, results["rows"], results["rows_again"]) == (1, 6, 5)
    assert 'accepted 1 row that this one rejects. north.csv, line 4: margin "ask"' in call.err
    assert "For N2 of NORTH, rwa_irb_f was 47,642.81" in call.err
    assert "A firm's loan on a home takes a firm's LGD floor" in call.err


def test_rerun_says_what_was_corrected_and_what_is_read(cli):
    opened("1.0")
    call = cli("rerun", 3, *QUICK)
    # A state guarantees 70% of 2m.
    assert "For N1 of NORTH, rwa_basel1 was 2,000,000.00, and is 600,000.00" in call.err
    assert "A guaranteed part takes its guarantor's weight" in call.err
    assert "Each property covers its own part" in call.err
    assert "reads them: approach, guaranteed_share," in call.err
    assert "revolving" not in call.err


@pytest.fixture
def as_earlier(monkeypatch):
    """Publish a run that bears another version, and then change its copy of the register."""

    def publish(edit=str):
        with monkeypatch.context() as patch:
            patch.setattr(manifest, "version", lambda _: "1.9")
            run = sme_impact.run(register("a.csv", [2e6], margin="0.02"), report=False)
        copy = run.folder / "inputs/1/a.csv"
        copy.write_text(edit(copy.read_text()))
        monkeypatch.setattr("sme_impact.flows.run.rerun.lost_files", lambda _: [])
        return run

    return publish


def test_a_doubt_about_headers_does_not_stop_the_repeat(cli, as_earlier):
    run = as_earlier(lambda text: text.replace("\n", ",Restschuld\n", 1).replace("2\n", "2,50\n"))
    assert set(run.rerun(report=False).table["outcome"]) == {"identical"}


def test_a_file_that_is_now_refused_is_told(cli, as_earlier):
    run = as_earlier(lambda text: text.replace("0.02", "high"))
    with pytest.raises(SmeImpactError, match=r"(?s)release 1\.9 let pass.*is not a number"):
        run.rerun(report=False)


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_a_correction_is_not_the_effect_of_a_shock(cli, release):
    stressed = opened(release).stress(pd_multiplier=1.5, where="sector=farms", by="sector")
    spared = stressed.table.filter(sector="trade")
    assert spared["rwa_after"].to_list() == pytest.approx(spared["rwa_before"].to_list())
    assert any("have since been corrected" in note for note in stressed.notes)


def test_every_analysis_reads_the_corrected_figures_and_says_so(cli, as_earlier):
    run = as_earlier()
    [name] = StoredRun(run.folder).files["results"]
    restate(run.folder, name, lambda rows: rows.with_columns(rwa_sa=1.0, rw_sa=5e-7))
    stressed, explained = run.stress(pd_multiplier=2), run.explain("L0")
    assert stressed.table.filter(approach="sa")["rwa_before", "rwa_after"].row(0) == (2e6, 2e6)
    assert explained.table.filter(figure="rwa_sa")["value"].item() == 2e6
    for result in (stressed, explained):
        assert any("have since been corrected" in note for note in result.notes)
    with pytest.raises(UsageError, match="would pass for a difference from the baseline"):
        run.report(baseline="crr")


def test_a_run_with_no_corrected_loan_has_no_such_note(cli, as_earlier):
    assert not [note for note in as_earlier().stress(pd_multiplier=2).notes if "correct" in note]
