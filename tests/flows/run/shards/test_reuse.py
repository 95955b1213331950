"""A run redoes only the banks that changed, and is none the worse for it."""

import errno
import os
import random
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sme_impact
from sme_impact import transforms
from sme_impact.flows.run.shards import planning, reuse
from sme_impact.flows.warehouse.runs.stored import StoredRun
from support.processes import Forker
from support.shards import NIGHT, assert_as_if_fresh, last_run, night, redone, secure, send
from support.stored import QUICK, TOTAL, as_analyst, contents, debris, run_folders, total

DAY = ("--as-of", "2025-12-31")


def write(name, text):
    Path(name).write_text(text)


@pytest.fixture
def first(cli):
    """A has a reject, and C has collateral. The exposure is 600,000."""
    send("A", [40_000, 60_000, -1])
    send("B", [200_000])
    send("C", [100_000, 200_000])
    secure("C", 50_000)
    write("banks.csv", "bank_id,approach\nA,sa\nB,irb_f\n")
    return night(cli)


# What changes, the options of the second night, and the banks that it must redo.
CHANGES = {
    "a file": (lambda: send("B", [900_000, 200_000]), (), "B"),
    "a layout": (lambda: write("inbox/B.layout.toml", '[units]\ndrawn = "cents"'), (), "B"),
    "protections": (lambda: secure("C", 1), (), "C"),
    "new protections": (lambda: secure("A", 1), (), "A"),
    "no protections": (Path("inbox/C.protections.csv").unlink, (), "C"),
    "a new first bank": (lambda: send("0", [5]), (), "0"),
    "a withdrawal": (Path("inbox/A.csv").unlink, (), ""),
    "a second file of a bank": (lambda: send("D", [990_000], banks="A"), (), "A"),
    "a file of two banks": (lambda: send("D", [990_000, 5], banks="AC"), (), "AC"),
    "protections of no bank here": (lambda: secure("Z", 1), (), "Z"),
    "approaches": (lambda: None, ("--banks", "banks.csv"), "AB"),
    "a column of approaches": (lambda: send("B", [7], approach="irb_a"), (), "B"),
    "other columns": (lambda: send("B", [7], guaranteed_amount=3, Note="x"), (), "B"),
    "one file's date": (lambda: send("B", [7], as_of="2025-12-31"), (), "ABC"),
    "the date": (lambda: None, DAY, "ABC"),
    "the rules": (lambda: None, ("--rules", "crr"), "ABC"),
    "an override": (lambda: None, ("--set", "retail.limit=150000"), "ABC"),
    "the rules' date": (lambda: None, ("--rules-date", "2030-01-01"), "ABC"),
}


@pytest.mark.usefixtures("no_catalog", "first")
@pytest.mark.parametrize(("change", "options", "banks"), CHANGES.values(), ids=CHANGES)
def test_it_redoes_the_banks_that_changed_and_equals_a_fresh_run(cli, change, options, banks):
    change()
    run = night(cli, *options)
    assert redone(run) == banks
    assert_as_if_fresh(cli, run, *options)
    assert cli("verify").status == 0


@pytest.mark.usefixtures("no_catalog")
def test_each_command_says_which_banks_it_redid(cli, first):
    send("B", [1])
    assert "redid 1 bank: B. It reused 2." in cli(*NIGHT).err
    run = ("run", "inbox", "--max-rejected", 1, *QUICK)
    assert "redid no bank. It reused 3." in cli(*run).err
    assert "redid 3 banks: A, B, C. It reused none." in cli(*run, "--rules", "crr").err
    shutil.copytree("inbox", "archive/2025-12-31")
    archive = ("run", "archive", "--each-date", "--max-rejected", 1, *QUICK)
    assert "redid" not in cli(*archive).err
    shutil.copy(first.folder / "inputs/2/B.csv", "archive/2025-12-31")
    assert "redid 1 bank: B. It reused 2." in cli(*archive).err


def test_another_banks_columns_change_what_is_shown_and_not_what_is_stored(cli):
    send("A", [2e6])
    pl.read_csv("inbox/A.csv").with_columns(Code=7).write_parquet("inbox/A.parquet")
    Path("inbox/A.csv").unlink()
    send("B", [2e6])
    alone = night(cli)
    send("B", [2e6], code="x7", approach="irb_f", margin=0.02)
    run, part = night(cli, "--out", "results"), "results/part-00001-000.parquet"
    cli("run", "inbox", *QUICK, "--out", "fresh")
    stored = {(each.folder / part).read_bytes() for each in (alone, run, last_run("fresh"))}
    assert len(stored) == 1

    # An unrated firm weighs 100% under SA, which a loan with no approach counts as.
    names = "Code, margin, approach_used, rwa_actual = 2e6, flags[1] = 'assumed_approach'"
    expected = [("7", None, "sa", True, True), ("x7", 0.02, "irb_f", False, False)]
    assert as_analyst(f"SELECT {names} FROM results ORDER BY bank_id") == expected
    rows = run.table("results").select(
        *("Code", "margin", "approach_used", pl.col("rwa_actual") == 2e6),
        pl.col("flags").list.first() == "assumed_approach",
    )
    assert rows.rows() == expected
    history = "SELECT Code, approach_used FROM history.results WHERE bank_id = 'A' ORDER BY run_id"
    assert as_analyst(history) == [("7", None), ("7", "sa")]
    by_code = sme_impact.open().stress(pd_multiplier=2, by="Code").table
    assert set(by_code["Code"]) == {"7", "x7"}


@pytest.mark.usefixtures("no_catalog")
def test_a_total_line_in_the_banks_column_does_not_tie_two_banks_together(cli):
    Path("inbox").mkdir()
    for bank, amount in (("A", 1), ("B", 1), ("B", 2)):
        write(
            f"inbox/{bank}.csv",
            f"bank_id,drawn,pd\n{bank},5,0.01\n{bank},{amount},0.01\nTotal,{5 + amount},\n",
        )
        run = night(cli)
    assert (redone(run), run.manifest.rows.set_aside) == ("B", 2)


@pytest.mark.usefixtures("no_catalog")
def test_what_a_fresh_run_would_refuse_is_refused(cli):
    Path("inbox").mkdir()
    write("inbox/A.csv", "drawn,pd\n5,0.01\n")
    night(cli)
    send("B", [1])
    assert "A.csv: there is no column bank_id" in cli(*NIGHT).err
    send("A", [1, -1])
    night(cli)
    send("B", [2])
    call = cli("run", "inbox", *QUICK)
    assert (call.status, "A.csv has 50.00% of its rows rejected" in call.err) == (3, True)
    assert "A1" in Path("results/refused/rejects.csv").read_text()


@pytest.mark.parametrize(
    "name",
    [
        *(f"{table}/part-00003-000.parquet" for table in ("results", "protections", "tranches")),
        "sums/00003.arrow",
    ],
)
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"PAR1")])
@pytest.mark.usefixtures("no_catalog")
def test_a_damaged_shard_is_never_reused(cli, first, name, damage):
    damage(first.folder / name)
    send("B", [1])
    call = cli(*NIGHT)
    assert (redone(last_run()), f"{name} is" in call.err) == ("BC", True)
    assert cli("verify", 2).status == 0
    assert last_run().table("analyses/movement").filter(bank_id="C").height


@pytest.mark.usefixtures("no_catalog")
@pytest.mark.parametrize(
    ("name", "banks"),
    [("manifest.json", "ABC"), ("rejects.parquet", "ABC"), ("inputs/1/A.csv", "B")],
)
def test_no_other_damage_reaches_the_next_run(cli, first, name, banks):
    with (first.folder / name).open("ab") as file:
        file.write(b" ")
    send("B", [1])
    assert (redone(night(cli)), cli("verify", 2).status) == (banks, 0)


def no_links(*_, **__):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("has_links", [True, False])
def test_a_run_stays_whole_by_itself(cli, first, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(os, "link", no_links)
    send("B", [1])
    run = night(cli)
    for name in ("results/part-00001-000.parquet", "inputs/1/A.csv", "sums/00001.arrow"):
        assert (run.folder / name).samefile(first.folder / name) == has_links
    assert not (run.folder / "inputs/1/A.csv").samefile("inbox/A.csv")
    assert (redone(run), cli("prune", "--keep", 1).out.split()) == ("B", [first.run_id])
    shutil.copytree("results", "copy")
    shutil.rmtree("results")
    Path("copy").rename("results")
    assert (total(cli), cli("verify").status) == (400_001, 0)
    send("C", [2])
    assert redone(night(cli)) == "C"


@pytest.mark.usefixtures("no_catalog")
def test_runs_with_other_readers_share_no_file(cli, first):
    def modes(run):
        return {path.stat().st_mode & 0o044 for path in run.folder.rglob("*.parquet")}

    send("B", [1])
    Path("inbox/B.csv").chmod(0o600)
    run = night(cli)
    assert (redone(run), modes(first), modes(run)) == ("B", {0o044}, {0})
    send("B", [2])
    Path("inbox/B.csv").chmod(0o644)
    assert cli("run", "inbox", "--max-rejected", 1, *QUICK).status == 0
    assert (redone(last_run()), modes(run), modes(last_run())) == ("B", {0}, {0o044})


@pytest.mark.usefixtures("no_catalog", "first")
def test_other_code_reuses_nothing(cli, monkeypatch):
    shutil.copytree(transforms.__path__[0], "edited")
    monkeypatch.setattr(reuse, "transforms", SimpleNamespace(__path__=["edited"]))
    assert reuse._our_code.__wrapped__() == reuse._our_code()
    formulas = Path("edited/credit/irb/formulas.py")
    formulas.write_text(formulas.read_text() + "\nSCALING = 2\n")
    monkeypatch.setattr(reuse, "_our_code", reuse._our_code.__wrapped__)
    send("B", [1])
    assert redone(night(cli)) == "ABC"


@pytest.mark.usefixtures("no_catalog")
def test_rerun_weighs_every_bank_again(cli, first, monkeypatch):
    send("B", [1])
    night(cli)
    formed, form = [], planning._shard
    monkeypatch.setattr(planning, "_shard", lambda *given: formed.append(given[0]) or form(*given))
    outcomes = cli("rerun", "latest", *QUICK, "--format", "json").rows
    assert (len(formed), {row["outcome"] for row in outcomes}) == (3, {"identical"})


@pytest.mark.usefixtures("no_catalog")
@pytest.mark.parametrize("by", [None, "segment", "borrower", "borrower_id"])
def test_the_movement_skips_unchanged_banks_and_is_as_if_it_had_not(cli, first, monkeypatch, by):
    send("B", [1_200_000, 5])
    run, read, paths = night(cli), StoredRun.read, []
    with monkeypatch.context() as patch:
        patch.setattr(StoredRun, "read", lambda *given: paths.extend(given[1]) or read(*given))
        skipping = sme_impact.open().compare(by=by)
    parts = {path.name for path in paths if path.parent.name == "results"}
    assert (parts == {"part-00002-000.parquet"}) == (by != "borrower_id")
    monkeypatch.setattr(StoredRun, "shards_unlike", lambda run, _: run.manifest.shards)
    whole = sme_impact.open().compare(by=by)
    assert_frame_equal(skipping.table, whole.table, check_exact=True)
    assert_frame_equal(run.table("analyses/movement"), whole.tables["movement"], check_exact=True)


@pytest.mark.usefixtures("no_catalog")
def test_a_multitude_of_tiny_banks_is_packed(cli, monkeypatch):
    monkeypatch.setattr(planning, "_MOST_TINY", 12)
    for bank in "ABCDEFGHIJKLMN":
        send(bank, [100], **{"note": "x"} if bank == "B" else {})
    shards = night(cli).manifest.shards
    assert ["".join(shard.banks) for shard in shards] == ["ACDEF", "B", "GHIJK", "LMN"]
    send("H", [5], approach="irb_f")
    run = night(cli)
    assert redone(run) == "GHIJK"
    assert_as_if_fresh(cli, run)


@pytest.mark.usefixtures("no_catalog")
@pytest.mark.parametrize("seed", range(int(os.environ.get("REUSE_SEEDS", 3))))
def test_any_sequence_of_resends_withdrawals_and_prunes_equals_a_fresh_run(cli, seed):
    chance = random.Random(seed)
    options = ("--rules", ["crr3", "cp3", "basel2"][seed % 3], *DAY)
    extras = {"approach": "irb_a", "note": "x", "Note": 1, "lgd": 0.3, "guaranteed_share": 0.5}

    def resend(name):
        drawn = [
            chance.choice(["a lot", 10, 400_000, 700_000]) for _ in range(chance.randint(1, 6))
        ]
        columns = dict(chance.sample(sorted(extras.items()), chance.randint(0, 2)))
        banks = chance.choice([name, name, name, chance.sample("ABCDE", 2)])
        send(name, [*map(str, [5, *drawn])], banks, **columns)

    def withdraw(name):
        chance.choice([*Path("inbox").glob(f"{name}.*"), Path("none")]).unlink(missing_ok=True)

    def cover(name):
        secure(name, chance.randint(1, 9))

    send("Z", [1])
    for name in "ABCD":
        resend(name)
    reused = 0
    for _ in range(8):
        chance.choice([resend, resend, withdraw, cover])(chance.choice("ABCDE"))
        run = night(cli, *options, "--of-record")
        if chance.random() < 0.3:
            assert cli("prune", "--superseded").status == 0
        if chance.random() < 0.3 and (older := run_folders()[:-1]):
            shutil.rmtree(chance.choice(older))  # `prune` spares a run whose bank was withdrawn.
        reused += len(run.manifest.reused)
        assert_as_if_fresh(cli, run, *options)
    assert (reused > 8, cli("verify").status) == (True, 0)


PLACES = [
    *(f"run.steps:{step}" for step in ["keep", "load", "validate", "check_across_rows", "weigh"]),
    *(f"run.steps:{step}" for step in ["reject", "summarise", "store_shards", "take_over"]),
    *(f"run.steps:{step}" for step in ["draft_manifest", "review", "report", "publish"]),
    "run.shards.reuse:hard_link",
    "warehouse.publishing:rename_into_place",
]


@pytest.mark.xdist_group("publishing")
def test_a_reusing_night_that_is_killed_at_any_step_loses_nothing(cli, first):
    before = contents(first.folder)
    send("B", [1])
    with Forker() as forker:
        for place in PLACES:
            words = [word for word in NIGHT if word != "--no-report" or "report" not in place]
            pid = forker.start(*words, at=f"sme_impact.flows.{place}")
            assert forker.status(pid) == -signal.SIGKILL, place
            assert (run_folders(), contents(first.folder)) == ([first.folder], before), place
            assert as_analyst(TOTAL) == [(600_000,)], place
        pid = forker.start(*NIGHT, at="sme_impact.flows.warehouse.publishing:write_catalog")
        assert forker.status(pid) == -signal.SIGKILL
    assert "no new run" in cli(*NIGHT).err
    assert (redone(last_run()), as_analyst(TOTAL), debris()) == ("B", [(400_001,)], [])
    assert (contents(first.folder), cli("verify").status) == (before, 0)
