import inspect
from pathlib import Path

import pytest

from sme_impact.flows.cli import main
from sme_impact.flows.cli.command import by_table
from sme_impact.flows.config.rule_sets import parse_overrides
from sme_impact.flows.registry import all_analyses

pytestmark = pytest.mark.usefixtures("no_catalog")


@pytest.fixture
def given(cli, monkeypatch):
    """The options that a command is called with, under a project file. Nothing is run."""

    def call(text, line, path="sme-impact.toml"):
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).write_text(text)
        seen = {}

        program = main.Program()
        for command in by_table(program).values():
            command.work = lambda **options: seen.update(options)
        with monkeypatch.context() as patch:
            patch.setattr(main, "Program", lambda: program)
            done = cli(*line.split())
        assert done.status == 0, done.err
        return seen | {"said": done.err}

    return call


TOP = """
inputs = ["a.csv", "b/*.csv"]
protections = "cover.csv"
rules = "crr"
as-of = 2025-12-31
out = "kept"
no_report = true
max_rejected = 0
[overrides]
retail.limit = 1_500_000
"irb.pd_floor" = 0.001
"""


def test_the_file_in_the_working_folder_is_found_and_named(given):
    run = given(TOP, "run")
    assert (run["files"], run["protections"]) == (["a.csv", "b/*.csv"], ["cover.csv"])
    assert (run["rules"], run["as_of"], run["out"]) == ("crr", "2025-12-31", Path("kept"))
    assert (run["no_report"], run["max_rejected"]) == (True, 0)
    assert parse_overrides(run["overrides"]) == {"retail.limit": 1_500_000, "irb.pd_floor": 0.001}
    assert run["said"] == (
        "Using sme-impact.toml for inputs, protections, rules, as_of, out, no_report, "
        "max_rejected, overrides.\n"
    )


def test_the_command_line_wins_and_overrides_are_merged_by_key(given):
    run = given(TOP, "run c.csv --rules cp3 --set retail.limit=7 --set capital.ratio=0.1")
    assert (run["files"], run["rules"]) == (["c.csv"], "cp3")
    expected = {"irb.pd_floor": 0.001, "retail.limit": 7, "capital.ratio": 0.1}
    assert parse_overrides(run["overrides"]) == expected
    assert ["inputs" in run["said"], "overrides" in run["said"]] == [False, True]
    alone = given(TOP, "run c.csv --config none")
    assert (alone["rules"], alone["no_report"], alone["said"]) == (None, False, "")


@pytest.mark.parametrize("line", ["stress", "solvency b.csv", "rules crr", "study", "sample a.csv"])
def test_a_runs_options_reach_no_other_command(given, line):
    options = given(TOP, line)
    assert not any(options.get(name) for name in ("overrides", "protections", "no_report"))
    assert options.get("rules") is None
    reads_results = line.startswith(("stress", "solvency"))
    assert (options.get("out") == Path("kept")) == reads_results
    assert options["said"] == "Using sme-impact.toml for out.\n" * reads_results


def test_a_commands_own_table_wins_over_the_top(given):
    text = f"""{TOP}
    [nightly]
    inbox = "in"
    rules = "crr3"
    direct = true
    overrides.retail.limit = 2
    [schedule]
    cron = "0 2 * * *"
    [stress]
    where.sector = "real estate"
    overrides.output_floor.share = {{ 2025 = 0.6 }}
    [oprisk.losses]
    file = "losses.csv"
    """
    served = given(text, "schedule")
    assert (served["inbox"], served["rules"], served["cron"]) == (Path("in"), "crr3", "0 2 * * *")
    assert parse_overrides(served["overrides"]) == {"retail.limit": 2, "irb.pd_floor": 0.001}
    assert given(text, "run")["rules"] == "crr"
    stress = given(text, "stress")
    assert stress["where"] == ["sector=real estate"]
    assert parse_overrides(stress["overrides"]) == {"output_floor.share": {"2025": 0.6}}
    assert given(text, "oprisk losses")["file"] == Path("losses.csv")


def test_paths_count_from_the_file_and_built_in_names_stay(given):
    text = 'inputs = ["in", "*.csv", "/data/a.csv"]\nlayout = "anacredit"\nrules = "own.toml"'
    run = given(f'out = "results"\n{text}', "run --config p[1]", "p[1]/sme-impact.toml")
    assert run["files"] == ["p[1]/in", "p[[]1]/*.csv", "/data/a.csv"]
    assert (run["layout"], run["rules"]) == ("anacredit", "p[1]/own.toml")
    assert run["out"] == Path("p[1]/results")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('rule = "crr"', "rule: no such key. Did you mean rules?"),
        ("set.retail.limit = 1", "set: no such key. Did you mean overrides?"),
        ("[stres]\nby = 'bank'", "stres: no such key. Did you mean the table [stress]?"),
        ("[stress]\nsenario = 'mild'", "stress.senario: no such key. Did you mean scenario?"),
        ("[stress]\nlayout = 'a.toml'", "stress.layout: no such key here. It belongs at the top"),
        ("downturn = 0.9", "downturn: no such key here. It belongs under [stress]."),
        ("[prune]\nzzz = 1", "prune.zzz: no such key. Those here are: keep, before"),
        ("rules = 3", "rules: it takes text in quotes, not 3."),
        ("out = ''", "out: it takes text in quotes, not ''."),
        ("inputs = [['a']]", "inputs: it takes text in quotes, not a list."),
        ("max_rejected = '1%'", "max_rejected: it takes a number, with no quotes, not '1%'."),
        ("max_rejected = true", "max_rejected: it takes a number, with no quotes, not true."),
        ("direct = 1", "direct: it takes true or false"),
        ("[prune]\nkeep = 1.5", "prune.keep: it takes a whole number"),
        ("as_of = 2025-12-31\nas-of = 2024-12-31", "as-of: it is given twice"),
        ("format = 'xml'", "format: "),
        ("rules = crr", "is not valid TOML"),
    ],
)
def test_a_fault_names_its_key_whatever_the_command(cli, text, words):
    Path("sme-impact.toml").write_text(text)
    call = cli("runs")
    assert call.status == 2
    assert words in call.err
    assert call.err.startswith("Error: sme-impact.toml ")


def test_a_missing_file_is_an_error_and_a_faulty_one_leaves_the_help(cli):
    assert "Cannot read gone.toml" in cli("runs", "--config", "gone.toml").err
    assert "--config needs" in cli("runs", "--config", "").err
    Path("sme-impact.toml").write_text("[")
    assert "--config" in cli("runs", "--help").out


def test_an_analysis_has_the_same_keys_whether_or_not_it_is_imported():
    for entry in all_analyses().values():
        assert entry.parameters == tuple(inspect.signature(entry.load().work).parameters)


def test_values_reach_a_command_as_they_were_typed(given):
    options = given("", 'stress --lgd-add -1e-3 --by --odd --where ["a","b"] --where none')
    assert (options["lgd_add"], options["by"]) == (-0.001, "--odd")
    assert (options["where"], options["collateral_cut"]) == (['["a","b"]', "none"], None)
    assert given("", "explain -- -7")["exposure_id"] == "-7"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run", "Missing argument"),
        ("stres", "stress"),
        ("stress --downgrade 1.5", "--downgrade"),
        ("prune --keep 0", "--keep"),
        ("prune --before 31/12/2025", "--before"),
        ("report --chart .", "is a directory"),
        ("oprisk losses a.csv --severity gamma", "lognormal"),
        ("oprisk losses .", "is a directory"),
        ("oprisk ruin --out results", "--out"),
    ],
)
def test_a_wrong_call_is_named(cli, line, words):
    call = cli(*line.split())
    assert (call.status, call.out, words in call.err) == (2, "", True), call.err
