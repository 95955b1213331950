import polars as pl
import pytest

from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.run.request import Settings
from sme_impact.flows.samples.study import load_study
from sme_impact.flows.samples.study import study as study_flow
from sme_impact.transforms.study.registers import study_register

pytestmark = pytest.mark.xdist_group("study")

# Worked out from the published tables by a separate script, in percent.
FROM_THE_TABLES = {
    "retail SA": 75.00,
    "retail IRB": 58.62,
    "corporate SA": 98.19,
    "corporate IRB-F": 77.65,
    "corporate IRB-A": 72.47,
    "all, SA": 90.35,
    "all, IRB-F": 71.22,
    "all, IRB-A": 67.79,
    "mean PD, retail": 2.79,
    "mean PD, corporate": 1.62,
    "mean PD, all": 2.01,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return study_flow(Runner(), tmp_path_factory.mktemp("study"), Settings(report=False))


def test_every_figure_is_reproduced(run):
    figures = run.table("analyses/study_figures")
    reproduced = {name: 100 * value for name, value in figures["figure", "reproduced"].rows()}
    assert reproduced == pytest.approx(FROM_THE_TABLES, abs=0.0051)


def test_the_register_has_the_published_shape(run):
    results = run.table("results")
    retail = results.filter(segment="retail")
    assert results.height == results["borrower_id"].n_unique() == 206_558
    assert run.manifest.drawn.accepted == 155_900_000_000
    assert results["drawn"].min() > 76_000
    assert retail.height / results.height == pytest.approx(0.870, abs=1e-5)
    assert retail["drawn"].sum() / 155.9e9 == pytest.approx(0.338, abs=1e-9)
    assert set(results["turnover"]) == {2.5e6, 12.5e6, 27.5e6, 42.5e6}


def test_every_cell_has_its_share(run):
    study, buckets = load_study(), run.table("buckets")
    corporate = [share for row in study.corporate.values() for share in row if share]
    assert buckets.filter(segment="retail")["share"].to_list() == pytest.approx(
        [share / 99.99 for share in study.retail.values()], abs=1e-9
    )
    assert buckets.filter(segment="sme_corporate")["share"].to_list() == pytest.approx(
        [share / 99.98 for share in corporate], abs=1e-9
    )


def test_the_register_is_seeded():
    assert study_register(load_study()).equals(study_register(load_study()))


@pytest.mark.parametrize(
    ("assumption", "figure", "percent"),
    [
        ("lower edge", "corporate IRB-F", 75.72),
        ("upper edge", "corporate IRB-F", 79.59),
        ("2 years", "corporate IRB-F", 73.05),
        ("3 years", "corporate IRB-F", 82.25),
        ("annex", "retail IRB", 35.34),
    ],
)
def test_what_the_unstated_assumptions_move(run, assumption, figure, percent):
    moved = run.table("analyses/study_sensitivities")
    row = moved.filter(pl.col("assumption").str.contains(assumption), figure=figure)
    assert 100 * row["changed"].item() == pytest.approx(percent, abs=0.0051)


def test_the_papers_own_inconsistencies(run):
    implied = run.table("analyses/study_inconsistencies")["implied"]
    assert implied.to_list() == pytest.approx([0.7088, 0.6698, 0.7196], abs=0.000051)


def test_the_command_follows_the_rules_and_says_that_the_register_is_synthetic(cli, tmp_path):
    call = cli("study", "--rules", "cp3-annex", "--direct", "--no-report")
    (retail,) = (line.split() for line in call.out.splitlines() if line.startswith("retail IRB"))
    assert retail[2:] == ["58.7%", "35.34%", "-23.36"]
    assert "synthetic" in call.out
    assert "Contribution to the fall" in call.out
    assert [path.name for path in tmp_path.iterdir()] == ["study-results"]
