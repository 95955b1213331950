"""We read back, overwrite and delete only what we wrote, and show copies to nobody new."""

import errno
import os
import shutil
from contextlib import closing
from pathlib import Path

import duckdb
import pytest

from sme_impact.flows.run import steps
from sme_impact.flows.warehouse import publishing
from support.stored import (
    QUICK,
    TOTAL,
    as_analyst,
    contents,
    debris,
    publish,
    register,
    run_folders,
    total,
)

REFUSED = Path("results/refused")
LATIN_1 = os.fsdecode(b"soci\xe9t\xe9")


def busy(path, **_):
    raise OSError(errno.EBUSY, os.strerror(errno.EBUSY), path)


def leave_scratch(cli, monkeypatch):
    """Of a run with rejects and several partitions, whose clean-up fails."""
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", busy)
        file = register("large.csv", [*[1_000_000] * 60_000, "many"])
        return cli("run", file, *QUICK, "--memory", "500MB")


def test_what_cannot_be_cleared_is_named_and_enters_no_run(cli, monkeypatch):
    assert "could not be removed: Device or resource busy" in leave_scratch(cli, monkeypatch).err
    monkeypatch.setattr(shutil, "rmtree", busy)
    publish(cli, [100], "--memory", "500MB")
    assert as_analyst("SELECT sum(drawn), (SELECT count(*) FROM rejects) FROM results") == [
        (100, 0)
    ]


def test_a_link_in_place_of_staging_is_not_followed(cli, monkeypatch):
    leave_scratch(cli, monkeypatch)
    elsewhere = Path("results/.staging").rename("elsewhere").resolve()
    Path("results/.staging").symlink_to(elsewhere)
    before = contents(elsewhere)
    call = cli("run", register("loans.csv", [100]), *QUICK)
    assert (call.status, f"link to {elsewhere}" in call.err) == (0, True)
    assert (as_analyst("SELECT count(*) FROM rejects"), total(cli)) == ([(0,)], 100)
    assert (contents(elsewhere), debris()) == (before, [])


def test_other_peoples_files_in_staging_stay(cli):
    theirs = register("results/.staging/theirs.csv", [100])
    call = cli("run", theirs, *QUICK)
    assert (call.status, "left there" in call.err, theirs.exists()) == (0, True, True)


def test_prune_spares_a_run_that_is_linked_or_holds_other_files(cli):
    linked, plain, annotated, analysed, _, latest = (publish(cli, [n]) for n in range(1, 7))
    linked.symlink_to(linked.rename(Path("archive").resolve()))
    for command in (
        ["stress", "--sweep", "lgd=0.35:0.45:0.05"],
        ["report"],
        ["rerun", 2, "--direct"],
    ):
        chosen = ("--run", 2) if command[0] != "rerun" else ()
        call = cli(*command, *chosen)
        assert call.status == 0, call.err
    (plain / ".DS_Store").touch()
    notes = [annotated / "notes.txt", Path("results/analyses", analysed.name, "mine.parquet")]
    for note in notes:
        register(note, [1])
    archived = contents("archive")
    for options, words in ((["--dry-run"], "Would remove 2 runs"), ([], "Removed 2 runs")):
        call = cli("prune", "--keep", 1, *options)
        assert (words in call.err, call.err.count("is not pruned")) == (True, 3)
        assert linked.name not in call.out
    assert run_folders() == [linked, annotated, analysed, latest]
    assert (contents("archive"), debris(), all(map(Path.exists, notes))) == (archived, [], True)
    assert ("missing between" in cli("verify").err, total(cli, "--run", 1)) == (False, 1)


def test_prune_does_not_say_that_it_removed_what_it_could_not(cli, monkeypatch):
    publish(cli, [100])
    publish(cli, [200])
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", busy)
        call = cli("prune", "--keep", 1)
    assert (call.status, "Removed" in call.err, "busy" in call.err) == (1, False, True)
    assert (cli("prune", "--keep", 1).status, debris()) == (0, [])


def test_a_refusal_replaces_only_the_lists_of_the_last(cli):
    files = [register(f"{bank}.csv", ["many"], bank) for bank in "AB"]
    assert cli("run", *files, *QUICK).status == 3
    corrected = register(REFUSED / "corrected.csv", [100, "few"])
    annotated = REFUSED / "rejects-by-file/1-A.csv.csv"
    for path in (annotated, REFUSED / "rejects.csv"):
        path.write_text("Asked the bank.")

    call = cli("run", corrected, *QUICK)
    assert (call.status, "rejects-kept-1.csv" in call.err) == (3, True)
    assert "few" in (REFUSED / "rejects.csv").read_text()
    assert (REFUSED / "rejects-kept-1.csv").read_text() == "Asked the bank."
    assert list(annotated.parent.iterdir()) == [annotated]
    assert cli("run", corrected, *QUICK).status == 3
    assert len(list(REFUSED.glob("*-kept-*"))) == 1


def test_a_database_that_is_not_our_catalog_is_kept(cli, monkeypatch):
    Path("results").mkdir()
    with closing(duckdb.connect("results/impact.duckdb")) as theirs:
        theirs.execute("CREATE TABLE mine AS SELECT 1")
    before = Path("results/impact.duckdb").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(publishing, "write_catalog", busy)
        assert cli("run", register("loans.csv", [100]), *QUICK).status == 1
    publish(cli, [100])
    publish(cli, [200])
    assert [path.read_bytes() for path in Path("results").glob("*-kept-*")] == [before]


def test_an_input_named_like_our_debris_is_kept(cli):
    assert cli("run", register(".a.unfinished", [100]), *QUICK).status == 0
    assert (run_folders()[0] / "inputs/1/.a.unfinished").exists()


@pytest.fixture
def usual_umask():
    previous = os.umask(0o022)
    yield
    os.umask(previous)


@pytest.mark.parametrize(
    ("folder", "file", "own_group", "copy", "scratch"),
    [
        (0o755, 0o600, True, 0o600, 0o700),
        (0o755, 0o640, True, 0o640, 0o750),
        (0o755, 0o640, False, 0o600, 0o700),
        (0o700, 0o644, True, 0o600, 0o700),
        (0o755, 0o777, False, 0o644, 0o755),
    ],
    ids=["private", "group", "another group", "private folder", "open"],
)
@pytest.mark.usefixtures("usual_umask")
def test_a_copy_has_no_reader_that_its_original_lacks(
    cli, monkeypatch, folder, file, own_group, copy, scratch
):
    originals = [register("in/a.csv", [100]), Path("in/a.layout.toml")]
    originals[1].write_text("[columns]\n")
    Path("in").chmod(folder)
    for path in originals:
        path.chmod(file)
        if not own_group:
            if os.geteuid():
                pytest.skip("only root may give a file to any group")
            os.chown(path, -1, os.getegid() + 1)
    seen, load = [], steps.load
    monkeypatch.setattr(steps, "load", lambda *given: seen.append(given[1].stat()) or load(*given))
    assert cli("run", "in", *QUICK).status == 0
    copies = [path.stat() for path in run_folders()[0].glob("*/1/*")]
    assert [each.st_mode & 0o777 for each in (*copies, *seen)] == [copy, copy, scratch]


def test_names_that_are_not_utf_8_are_read_and_recorded(cli):
    register(f"inbox/{LATIN_1}/{LATIN_1}.csv", [100])
    Path(f"inbox/{LATIN_1}/{LATIN_1}.layout.toml").write_text("[columns]\n")
    Path(f"inbox/{LATIN_1}.csv.part").touch()
    Path(f"{LATIN_1}.toml").write_text('extends = "cp3"\n')
    with closing(duckdb.connect()) as duck:
        duck.execute(f"COPY (FROM '{register('b.csv', [20], 'B')}') TO 'b.parquet'")
    Path("b.parquet").rename(f"inbox/{LATIN_1}\\[1].parquet")
    night = ("nightly", "inbox", "--settle", 0, "--direct", "--rules", f"{LATIN_1}.toml")
    for arguments in (["check", "inbox"], night, ["verify"], ["rerun", 1, *QUICK]):
        call = cli(*arguments)
        assert call.status == 0, call.err
    assert as_analyst("SELECT file FROM results WHERE drawn = 100") == [("soci%E9t%E9.csv",)]
    assert (total(cli), "no new run" in cli(*night).err) == (120, True)


def test_out_may_hold_a_question_mark(cli):
    for drawn in (100, 200):
        call = cli("run", register("loans.csv", [drawn]), *QUICK, "--out", "what?/if?")
        assert call.status == 0, call.err
    assert as_analyst(TOTAL, "what?/if?") == [(200,)]
    assert sorted(path.name for path in Path().iterdir()) == ["loans.csv", "what?"]


@pytest.mark.parametrize("out", [LATIN_1, "a\\b"], ids=ascii)
def test_an_out_that_duckdb_cannot_open_is_refused_at_once(cli, out):
    call = cli("run", register("loans.csv", [100]), *QUICK, "--out", out)
    assert (call.status, "another --out" in call.err, Path(out).exists()) == (2, True, False)
