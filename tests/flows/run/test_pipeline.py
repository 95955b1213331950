import csv
import json
import subprocess
import sys

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import sme_impact
from sme_impact.flows.samples.register import sample
from sme_impact.schemas.inputs.reading import FileReading
from sme_impact.schemas.outputs.manifest import Accounts
from sme_impact.transforms.validation.rejects import by_file, reconcile, tally_files
from support.small_runs import SUMMARY_TABLES, run_files, run_table

pytestmark = pytest.mark.usefixtures("no_catalog")

QUICK = ("--direct", "--no-report")
seeds = st.integers(0, 10_000)


def spoiled(rows, seed):
    """A sample with bad amounts, repeated identifiers and borrowers in two groups."""
    register = next(sample(rows, seed))
    place = pl.int_range(pl.len())
    register = register.with_columns(
        drawn=pl.when(place % 41 == 3).then(-5.0).otherwise("drawn"),
        exposure_id=pl.when(place % 67 == 5).then(pl.lit("SAME")).otherwise("exposure_id"),
        group_id=pl.when(place % 29 == 7).then(pl.lit("G-SECOND")).otherwise("group_id"),
    )
    return pl.concat([register, register.gather_every(37)])


@settings(max_examples=6)
@given(
    seed=seeds,
    max_rows=st.integers(60, 300),
    workers=st.integers(1, 4),
    rules=st.sampled_from(["cp3", "crr", "crr3"]),
    granular=st.booleans(),
)
def test_order_partition_size_and_threads_change_no_figure(
    tmp_path_factory, seed, max_rows, workers, rules, granular
):
    register, folder = spoiled(400, seed), tmp_path_factory.mktemp("runs")
    options = {"rules": rules, "overrides": {"retail.granularity": granular}, "as_of": "2026-06-30"}
    shuffled = register.sample(fraction=1, shuffle=True, seed=seed)

    whole = sme_impact.assess(register, max_rejected=1, **options)
    cut = run_table(shuffled, folder, max_rows=max_rows, workers=workers, **options)

    assert len(cut.paths("results")) > 1
    for name in ("summary", "buckets", "contributions", "assumptions"):
        assert_frame_equal(cut.table(name), getattr(whole, name), check_exact=True)
    assert_frame_equal(
        cut.table("results").drop("file", "line").sort("bank_id", "exposure_id"),
        whole.results.drop("file", "line").sort("bank_id", "exposure_id"),
        check_exact=True,
    )


@settings(max_examples=4)
@given(seed=seeds)
def test_every_row_ends_in_results_or_rejects(tmp_path_factory, seed):
    register = spoiled(300, seed)
    run = run_table(register, tmp_path_factory.mktemp("runs"), max_rows=100)

    ended = pl.concat(run.table(name).select("line", "drawn") for name in ("results", "rejects"))
    assert ended["line"].sort().to_list() == list(range(1, register.height + 1))
    assert run.table("rejects").height == run.manifest.rows.rejected > 0
    assert run.manifest.rows.read == register.height
    assert run.manifest.drawn.read == pytest.approx(ended["drawn"].sum(), abs=0.005)


@settings(max_examples=8)
@given(seed=seeds, share=st.floats(0, 1))
def test_splitting_every_loan_in_two_changes_no_total(seed, share):
    register = next(sample(200, seed))
    amounts = pl.col("drawn", "undrawn")
    first = (amounts * share).round(2)
    halves = pl.concat(
        [
            register.with_columns(first),
            register.with_columns((amounts - first).round(2), pl.col("exposure_id") + "b"),
        ]
    )
    before, after = (sme_impact.assess(rows).summary for rows in (register, halves))
    figures = ["bank_id", "segment", "approach", "exposure", "ead", "rwa", "el"]
    assert_frame_equal(before[figures], after[figures], abs_tol=0.001, rel_tol=0)


@settings(max_examples=8)
@given(seed=seeds, rules=st.sampled_from(["cp3", "cp3-ead", "basel2", "crr"]))
def test_contributions_add_up_to_the_fall_in_the_rows(seed, rules):
    assessed = sme_impact.assess(next(sample(300, seed)), rules=rules, as_of="2026-06-30")
    sme = assessed.results.filter(pl.col("segment").is_in(["retail", "sme_corporate"]))
    for approach in ("sa", "irb_f", "irb_a"):
        fall = (sme["rwa_basel1"].sum() - sme[f"rwa_{approach}"].sum()) / sme["exposure"].sum()
        own = assessed.contributions.filter(approach=approach)
        assert own["contribution"].sum() == pytest.approx(fall, abs=1e-9)
        assert own["share"].sum() == pytest.approx(1)


@pytest.mark.catalog
def test_the_sba_register_gives_its_control_totals_in_plain_duckdb(cli, shared, tmp_path):
    registers = shared / "registers"
    layout = registers / "sba-loans.layout.toml"
    call = cli("run", registers / "sba-loans.csv", "--layout", layout, *QUICK)
    assert "2,101 rows read: 2,098 accepted" in call.out

    script = (
        "import duckdb, json, sys; sql = duckdb.connect(sys.argv[1], read_only=True).execute\n"
        "print(json.dumps([sql(each).fetchall() for each in sys.argv[2:]]))"
    )
    queries = [
        "SELECT segment, count(*) FROM results GROUP BY 1 ORDER BY 1",
        "SELECT line, field FROM rejects",
        "SELECT approach, round(sum(exposure), 2), round(sum(rwa), 2) FROM summary"
        " GROUP BY 1 ORDER BY 1",
    ]
    answers = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "results/impact.duckdb", *queries],
        cwd=tmp_path.parent,
    )
    assert json.loads(answers) == [
        [["retail", 2015], ["sme_corporate", 83]],
        [[1006, "bank_id"], [1064, "bank_id"], [1206, "bank_id"]],
        [
            ["irb_a", 458_793_558.00, 691_282_636.45],
            ["irb_f", 458_793_558.00, 702_683_867.24],
            ["sa", 458_793_558.00, 420_594_107.85],
        ],
    ]


def write(path, good, *bad, bank="A"):
    rows = [f"{bank},L{number},1000,37" for number in range(good)]
    rows += [f"{bank},B{number},{row}" for number, row in enumerate(bad)]
    path.write_text("\n".join(["bank_id,exposure_id,drawn,rating", *rows]) + "\n")
    return path


def listed(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_exactly_the_allowed_share_of_rejects_passes(cli, tmp_path):
    assert cli("run", write(tmp_path / "a.csv", 99, "1000,zz"), *QUICK).status == 0


@pytest.mark.parametrize(
    ("good", "bad", "words"),
    [
        (98, ["1,zz"], "1.01% of its rows"),
        (199, ["50000,zz"], "20.08% of its readable amount"),
        (299, ["-50000,37", "50000,zz"], "25.06% of its readable amount"),
    ],
)
def test_too_many_rejects_refuse_the_run_and_are_listed(cli, tmp_path, good, bad, words):
    call = cli("run", write(tmp_path / "a.csv", good, *bad), *QUICK)
    assert (call.status, call.out) == (3, "")
    assert words in call.err
    assert f"line {good + 2}" in call.err
    assert len(listed(tmp_path / "results/refused/rejects.csv")) == len(bad)
    assert not (tmp_path / "results/runs").exists()


def test_one_bad_file_is_not_hidden_by_a_large_good_one(cli, tmp_path):
    files = write(tmp_path / "a.csv", 900), write(tmp_path / "b.csv", 9, "1,zz", bank="B")
    call = cli("run", *files, *QUICK)
    assert call.status == 3
    assert "b.csv has 10.00% of its rows" in call.err


def test_a_run_with_no_row_left_is_refused_whatever_the_limit(cli, tmp_path):
    call = cli("run", write(tmp_path / "a.csv", 0, "1,zz"), "--max-rejected", 1, *QUICK)
    assert call.status == 3
    assert "no row is left" in call.err


def test_each_bank_gets_only_its_own_rejects_as_inert_text(cli, tmp_path):
    files = write(tmp_path / "a.csv", 5, "1,=cmd|x"), write(tmp_path / "b.csv", 5, "1,zz", bank="B")
    assert cli("run", *files, "--max-rejected", 0.5, *QUICK).status == 0
    (run,) = (tmp_path / "results/runs").iterdir()
    assert [row["bank_id"] for row in listed(run / "rejects.csv")] == ["A", "B"]
    (own,) = listed(run / "rejects-by-file/1-a.csv.csv")
    assert (own["line"], own["field"], own["value"]) == ("7", "rating", "'=cmd|x")


def test_a_group_spans_files_of_which_one_has_no_group_column(tmp_path):
    rows = "".join(f"A,{{0}}{n},F{n},600000,37{{1}}\n" for n in range(9))
    header = "bank_id,exposure_id,borrower_id,drawn,rating"
    (tmp_path / "a.csv").write_text(f"{header},group_id\n" + rows.format("a", ",G"))
    (tmp_path / "b.csv").write_text(f"{header}\n" + rows.format("b", ""))
    run = run_files([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "results", max_rows=4)
    assert run.table("results")["borrower_total"].to_list() == [18 * 600_000] * 18


def test_carried_columns_cannot_take_a_results_name(tmp_path):
    names = ["RWA_SA", "input_rwa_sa", "run_id", "flag_bits", "^.*$", 'a"b', "to", "lost"]
    rows = {"drawn": [100.0], "rating": ["37"], **{name: [f"my {name}"] for name in names}}
    (row,) = run_table(rows, tmp_path).table("results").to_dicts()
    assert row["rwa_sa"] == 75
    assert row["input_input_RWA_SA"] == "my RWA_SA"
    assert row["input_run_id"] == "my run_id"
    assert all(row[name] == f"my {name}" for name in names[3:])


def test_empty_partitions_and_zero_exposure_give_no_nan(tmp_path):
    rows = {"borrower_id": ["F"] * 6, "drawn": [0.0] * 6, "rating": ["37"] * 6}
    run = run_table(rows, tmp_path, max_rows=2)
    assert run.table("results").height == 6
    for name in SUMMARY_TABLES:
        assert not any(
            column.is_nan().any() for column in run.table(name) if column.dtype.is_float()
        )
    assert run.table("contributions")["risk_weight"].to_list() == [None] * 3


def test_an_untreated_class_is_kept_with_no_weight_and_the_rules_that_treat_it(cli, tmp_path):
    (tmp_path / "a.csv").write_text(
        "drawn,pd,counterparty_type\n1000,0.01,firm\n7000,0.01,sovereign\n"
    )
    call = cli("run", "a.csv", *QUICK)
    assert "Out of scope, kept with no weight: 1 row, €7,000" in call.out
    assert "basel1, basel2, crr, basel3, crr3" in call.out
    sql = "SELECT exposure, rwa FROM summary WHERE segment = 'out_of_scope' AND approach = 'sa'"
    assert cli("query", sql, "--format", "json").rows == [{"exposure": 7000, "rwa": None}]


def test_the_summary_shows_weights_with_and_without_defaults(cli, tmp_path):
    (tmp_path / "a.csv").write_text(
        "drawn,pd,lgd,defaulted\n500000,0.0103,0.45,false\n500000,0.0103,0.45,true\n"
        "2000000,0.0103,0.45,false\n"
    )
    whole, performing = cli("run", "a.csv", *QUICK).out.split("Without the defaulted loans")
    assert "308.06%" in whole  # The mean of the worked cases' 53.6194% and 562.5%.
    assert "53.62%" in performing
    assert "€2.0m (66.67%), of which €2.0m for lack of turnover" in performing


def test_a_lost_row_stops_the_run():
    read, fewer, nothing = (
        by_file(
            tally_files(
                pl.DataFrame({"drawn": drawn}, {"drawn": pl.Float64}).with_columns(file=pl.lit("a"))
            )
        )
        for drawn in ([1.0, 2.0], [3.0], [])
    )
    reading = FileReading(name="a", rows=2)
    assert reconcile(reading, read, read, nothing).drawn == Accounts(
        read=3, accepted=3, rejected=0, set_aside=0
    )
    with pytest.raises(RuntimeError, match="does not reconcile"):
        reconcile(reading, read, fewer, nothing)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere.csv"], "nowhere.csv"),
        (["a.csv", "--as-of", "31/12/2025"], "2025-12-31"),
        (["a.csv", "--memory", "lots"], "2GB"),
        (["a.csv", "--memory", "10MB"], "at least"),
        (["a.csv", "--max-rejected", "nan"], "--max-rejected"),
        (["a.csv", "--out", "a.csv"], "is a file"),
    ],
)
def test_a_wrong_call_says_what_to_do(cli, tmp_path, arguments, words):
    write(tmp_path / "a.csv", 1)
    call = cli("run", *arguments, *QUICK)
    assert call.status == 2
    assert words in call.err
