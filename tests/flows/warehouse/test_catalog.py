import json
import os
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import duckdb
import polars as pl
import pytest

from sme_impact.flows.warehouse import views
from sme_impact.flows.warehouse.keeping import keep_analysis
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.schemas.analyses.outcome import Outcome
from support.processes import COMMAND
from support.stored import (
    QUICK,
    TOTAL,
    as_analyst,
    contents,
    keep_regimes,
    publish,
    register,
    total,
)

ANALYST = """
import sys, duckdb
connection = duckdb.connect("results/impact.duckdb", read_only=sys.argv[1] == "True")
for sql in sys.stdin:
    print(connection.execute(sql).fetchall(), flush=True)
"""


@pytest.mark.parametrize("read_only", [True, False])
def test_an_open_connection_neither_blocks_a_run_nor_is_broken_by_it(cli, read_only):
    publish(cli, [100, 200])
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    command = [sys.executable, "-c", ANALYST, str(read_only)]
    with subprocess.Popen(command, text=True, **pipes) as analyst:

        def ask(sql):
            print(sql, file=analyst.stdin, flush=True)
            return analyst.stdout.readline().strip()

        assert ask(TOTAL) == "[(300.0,)]"
        if not read_only:
            ask("CREATE OR REPLACE VIEW summary AS SELECT 1 AS exposure, 'sa' AS approach")
            assert total(cli) == 300
        publish(cli, [5000])
        assert ask("SELECT sum(drawn) FROM results") == "[(300.0,)]"
        assert as_analyst(TOTAL) == [(5000,)]
    assert as_analyst(TOTAL) == [(5000,)]


def test_the_catalog_has_the_storage_format_of_duckdb_1_0(cli):
    publish(cli, [100])
    header = Path("results/impact.duckdb").read_bytes()[8:20]
    assert (header[:4], int.from_bytes(header[4:], "little")) == (b"DUCK", 64)


def test_duckdb_1_1_reads_every_table(cli):
    if not (old := os.environ.get("OLD_DUCKDB")):
        pytest.skip("set OLD_DUCKDB to a folder made by: pip install --target FOLDER duckdb==1.1.3")
    publish(cli, [100], sector="farms")
    keep_regimes(publish(cli, [200]))
    publish(cli, [400], register("b.csv", [800], "B", approach="irb_f", sector="trade"))
    tables = as_analyst("SELECT schema_name, view_name FROM duckdb_views() WHERE NOT internal")
    questions = [
        *(f"SELECT count(*), count(t) FROM {schema}.{name} AS t" for schema, name in tables),
        "SELECT count(comment) FROM duckdb_columns() WHERE NOT internal",
        "SELECT sum(drawn), max(sector) FROM history.results",
        "SELECT run_id, approach_used, rwa_actual, flags FROM history.results ORDER BY drawn",
    ]
    answers = subprocess.run(
        [sys.executable, "-c", ANALYST, "True"],
        input="\n".join(["SELECT version()[:4]", *questions]),
        env={"PYTHONPATH": old},
        capture_output=True,
        text=True,
    )
    expected = ["[('v1.1',)]", *(str(as_analyst(question)) for question in questions)]
    assert answers.stdout.splitlines() == expected, answers.stderr


def test_every_table_and_column_has_a_comment(cli):
    publish(cli, [100], sector="farms")
    publish(cli, [200], "--as-of", "2025-12-31")
    Path("banks.csv").write_text(
        "bank_id,own_funds,gross_income_1,gross_income_2,gross_income_3\nA,9,1,1,1\n"
    )
    for call in ("compare", "regimes", "solvency banks.csv", "stress", "stress --reverse 2x"):
        assert cli(*call.split()).status == 0
    assert len(as_analyst("FROM duckdb_views() WHERE schema_name = 'analyses'")) == 7
    for listing in ("duckdb_views()", "duckdb_tables()", "duckdb_columns()"):
        sql = f"SELECT count(*), count(comment) FROM {listing} WHERE NOT internal"
        [(things, comments)] = as_analyst(sql)
        assert things == comments > 0


@pytest.mark.parametrize("most_shapes", [20, 2])
def test_history_spans_runs_whose_columns_differ(cli, monkeypatch, most_shapes):
    monkeypatch.setattr(views, "_MOST_SHAPES", most_shapes)
    publish(cli, [100], sector="farms")
    publish(cli, [200], **{"it's": "odd"})
    loans = {"drawn": [400], "pd": [0.01], "Sector": [date(2020, 1, 2)]}
    pl.DataFrame(loans).write_parquet("typed.parquet")
    assert cli("run", "typed.parquet", *QUICK).status == 0

    assert as_analyst("""SELECT drawn, sector, "it's" FROM history.results ORDER BY run_id""") == [
        (100, "farms", None),
        (200, None, "odd"),
        (400, "2020-01-02", None),
    ]
    assert as_analyst("SELECT drawn FROM results") == [(400,)]
    assert as_analyst("SELECT count(*), min(kind), min(rules) FROM runs") == [(3, "run", "cp3")]
    assert (total(cli, "--run", 1), total(cli, "--run", 2)) == (100, 200)


@pytest.mark.parametrize("place", ["plain", "l'été [2025] *|x=1"])
def test_a_moved_folder_works_at_once(cli, place):
    publish(cli, [100])
    publish(cli, [200])
    Path("results").rename(place)
    assert total(cli, "--out", place) == 200
    assert as_analyst("SELECT sum(drawn) FROM history.results", place) == [(300,)]
    assert cli("verify", "--out", place).status == 0
    assert cli("rerun", 1, *QUICK, "--out", place).status == 0


def test_a_copy_does_not_follow_its_original(cli):
    publish(cli, [100])
    shutil.copytree("results", "copy")
    assert cli("runs", "--out", "copy").status == 0
    shutil.rmtree("results")
    assert as_analyst(TOTAL, "copy") == [(100,)]


def test_a_lost_or_ruined_catalog_is_rebuilt(cli):
    publish(cli, [100])
    Path("results/impact.duckdb").write_text("not a database")
    assert total(cli) == 100
    assert as_analyst(TOTAL) == [(100,)]
    Path("results/impact.duckdb").unlink()
    assert cli("catalog").status == 0
    assert as_analyst(TOTAL) == [(100,)]


def test_a_user_who_may_only_read_can_query_a_moved_folder(cli):
    # Root may write anywhere, until it gives up that power.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if unprivileged and (
        not shutil.which("setpriv") or subprocess.run([*unprivileged, "true"]).returncode
    ):
        pytest.skip("root cannot give up its right to write here")
    publish(cli, [100])
    archive = Path("results").rename("archive")
    before = contents(archive)
    subprocess.run(["chmod", "-R", "a-w", archive], check=True)
    command = [*unprivileged, COMMAND, "query", TOTAL, "--out", archive, "--format", "json"]
    answer = subprocess.run(command, capture_output=True, text=True)
    subprocess.run(["chmod", "-R", "u+w", archive], check=True)
    assert (json.loads(answer.stdout), answer.stderr) == ([{"total": 100}], "")
    assert contents(archive) == before


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("ruined")])
def test_a_damaged_file_spoils_only_its_table_and_never_lowers_a_sum(cli, damage):
    damage(publish(cli, [100]) / "summary.parquet")
    publish(cli, [200])
    assert (total(cli), as_analyst("SELECT sum(drawn) FROM history.results")) == (200, [(300,)])
    for sql in (TOTAL, "SELECT count(*) FROM summary"):
        sql = sql.replace("summary", "history.summary")
        call = cli("query", sql)
        assert (call.status, "sme-impact verify" in call.err) == (1, True), call.err
        with pytest.raises(duckdb.Error):
            as_analyst(sql)


@pytest.mark.parametrize("text", ["", "[]", '{"format_version": 1, "rules": 4}'])
def test_a_damaged_manifest_stops_no_new_run_and_no_older_run_passes_for_it(cli, text):
    publish(cli, [100])
    (publish(cli, [200]) / "manifest.json").write_text(text)
    call = cli("query", TOTAL)
    assert (call.status, "is damaged" in call.err) == (1, True)
    assert publish(cli, [400]).name.startswith("000003-")
    call = cli("query", "SELECT sum(drawn) AS total FROM history.results", "--format", "json")
    assert (call.rows, "It is left out" in call.err) == ([{"total": 500}], True)


def test_a_later_analysis_takes_the_place_of_the_runs_own(cli):
    for drawn in (100, 200, 400):
        register("inbox/a.csv", [drawn])
        assert cli("nightly", "inbox", "--settle", 0, *QUICK).status == 0
    closing = "FROM analyses.movement SELECT sum(rwa) WHERE step = 'closing' AND approach = 'sa'"
    closing += " GROUP BY run_id ORDER BY run_id"
    assert as_analyst(closing) == [(150,), (300,)]  # Retail weighs 75%.

    last = StoredRun(sorted(Path("results/runs").resolve().iterdir())[-1])
    later = pl.DataFrame(
        {"bank_id": "A", "segment": "retail", "approach": ["sa"], "step": ["closing"], "rwa": [1.0]}
    )
    keep_analysis(last, Outcome(later, {"movement": later}, {"note": "later"}))
    assert as_analyst(closing) == [(150,), (1,)]

    Path("results/analyses", last.run_id, "movement.parquet").write_text("ruined")
    assert total(cli) == 400
