"""Other machines' habits and bad luck end in an answer, or in an error that names the cause."""

import errno
import io
import json
import os
import random
import stat
import subprocess
import sys
import tempfile
from contextlib import closing, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import click.core
import duckdb
import polars as pl
import pytest

from sme_impact.flows.cli.main import main
from sme_impact.flows.files import needing_space, write_parquet
from sme_impact.flows.run import steps
from sme_impact.schemas.errors import SmeImpactError
from support.disks import leave_free, small_disk_at
from support.processes import COMMAND
from support.stored import QUICK, keep_regimes, publish, register, run_folders, total

BANK = "Łódź€"


def redirected(encoding, *arguments):
    """The bytes of a command's output, sent to a file as Windows does it."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\r\n", write_through=True)
    with redirect_stdout(stream), pytest.raises(SystemExit) as stop:
        main(list(arguments))
    assert not stop.value.code
    return stream.buffer.getvalue()


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "ascii"])
def test_output_in_a_narrow_encoding_is_readable_and_data_is_exact(cli, encoding):
    output = partial(redirected, encoding)
    register("loans.csv", [100], BANK, note='"two\nlines"')
    assert ("€100" if encoding == "cp1252" else "EUR 100").encode(encoding) in output(
        "run", "loans.csv", *QUICK
    )
    assert b"retail.limit" in output("rules", "crr3")
    assert b"IRB-A" in output("explain", "L0")
    query = ("query", "SELECT bank_id, note FROM results")
    assert rb"\u0141" in output(*query)
    assert output(*query, "--format", "csv").decode() == f'bank_id,note\n{BANK},"two\nlines"\n'
    assert json.loads(output(*query, "--format", "json"))[0]["bank_id"] == BANK


def test_sql_is_not_expanded_as_windows_file_names_are(cli, monkeypatch, capsys):
    publish(cli, [100])
    monkeypatch.setenv("x", "expanded")
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["sme-impact", "query", "SELECT '$x' AS a"])
    with suppress(SystemExit):
        main()
    assert capsys.readouterr().out.split()[-1] == "$x"


def test_a_file_system_that_cannot_sync_a_folder_still_takes_runs(cli, monkeypatch):
    def failing(code):
        def fsync(descriptor):
            if stat.S_ISDIR(os.fstat(descriptor).st_mode):
                raise OSError(code, os.strerror(code))

        return fsync

    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    good = publish(cli, [100])
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    assert (cli("run", "loans.csv", *QUICK).status, run_folders()) == (1, [good])


def test_the_files_that_macos_adds_on_a_share_are_not_read(cli, monkeypatch):
    def add_twins():
        for path in list(Path("results").rglob("[!.]*.*")):
            path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")

    for name in ("weigh", "reject", "publish"):
        step = getattr(steps, name)
        monkeypatch.setattr(steps, name, lambda *given, step=step: add_twins() or step(*given))
    keep_regimes(publish(cli, [*[1] * 60_000, "many"], "--memory", "500MB"))
    add_twins()
    assert (total(cli), cli("verify").status, cli("report").err) == (60_000, 0, "")
    assert "._" not in cli("query", "SELECT name FROM (SHOW ALL TABLES)").out


def test_a_report_that_is_open_in_excel_is_named(cli, monkeypatch):
    def denied(path, _):
        raise PermissionError(errno.EACCES, "Access is denied", str(path))

    publish(cli, [100])
    monkeypatch.setattr(Path, "replace", denied)
    call = cli("report")
    assert (call.status, "has it open" in call.err, "report.xlsx" in call.err) == (1, True, True)


@pytest.mark.filterwarnings("error")
def test_report_on_a_full_disk_says_so(cli, tmp_path):
    with small_disk_at(tmp_path / "results") as disk:
        publish(cli, [100])
        for kilobytes in (0, 8, 40):
            leave_free(disk, kilobytes)
            call = cli("report")
            assert (call.status, "is full" in call.err) == (1, True), call.err
            assert list(disk.glob("analyses/*/*")) == []


def test_a_disk_that_fills_within_a_parquet_footer_is_known_for_full(tmp_path):
    wide = pl.DataFrame({f"column {number}": [1] for number in range(200)})
    with small_disk_at(tmp_path / "disk") as disk:
        for kilobytes in range(0, 40, 4):
            leave_free(disk, kilobytes)
            with pytest.raises(SmeImpactError, match="is full"), needing_space(disk, "it failed"):
                write_parquet(wide, disk / "wide.parquet")


def test_a_full_temporary_folder_is_named(cli, tmp_path, monkeypatch):
    for _ in range(2):
        publish(cli, range(1, 3000))
    with closing(duckdb.connect("loans.duckdb")) as duck:
        duck.execute("CREATE TABLE loans AS FROM 'loans.csv'")
    calls = ["check loans.csv", "check loans.duckdb", "rerun 1 --direct"]
    with small_disk_at(tmp_path / "temporary") as disk:
        monkeypatch.setattr(tempfile, "tempdir", str(disk))
        leave_free(disk, 4)
        for arguments in (*calls, "study --direct"):
            call = cli(*arguments.split())
            assert (call.status, f"temporary folder {disk} is full" in call.err) == (1, True), call


def test_deep_nesting_is_read_or_refused(cli):
    publish(cli, [100])
    deep = "[" * 2000 + "]" * 2000
    Path("deep.toml").write_text(f"a = {deep}")
    for arguments in (["rules", "deep.toml"], ["query", "SELECT " + "+".join("1" * 900)]):
        call = cli(*arguments)
        assert (call.status, "nested too deeply" in call.err) == (2, True)
    assert cli("rules", "cp3", "--set", f"retail.limit={deep}").status == 2
    Path("deep.jsonl").write_text(f'{{"drawn": 7, "pd": 0.01, "x": {deep}}}\n{{}}\n')
    assert cli("run", "deep.jsonl", *QUICK).status == 0
    assert cli("query", "SELECT x FROM results", "--format", "json").rows == [{"x": deep}]


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_a_date_that_python_cannot_hold_is_named_with_its_cure(cli, format):
    publish(cli, [100])
    for value in (
        "'infinity'::DATE",
        "'-infinity'::TIMESTAMP_S",
        "[{a: 'infinity'::TIMESTAMPTZ}]",
        "['infinity']::DATE[1]",
        "DATE '12000-01-01'",
        "DATE '0001-01-01' - 1",
        "TIME '24:00:00'",
    ):
        call = cli("query", f"SELECT {value} AS due", "--format", format)
        assert (call.status, '"due"::VARCHAR' in call.err) == (2, True), call.err
    fine = f"SELECT DATE '9999-12-31', ['2020-02-29']::DATE[1], {2**128 - 1}::UHUGEINT"
    shown = cli("query", fine, "--format", format).out.splitlines()
    assert any("9999-12-31" in s and "2020-02-29" in s and str(2**128 - 1) in s for s in shown)


def test_bytes_that_are_not_utf_8_in_a_call_or_a_moved_folder_are_named(cli):
    publish(cli, [100])
    odd = os.fsdecode(b"\xe9")
    calls = [cli("query", f"SELECT '{odd}'"), cli("explain", odd)]
    calls.append(cli("runs", "--out", Path("results").rename(odd)))
    assert [(call.status, "not UTF-8" in call.err) for call in calls] == [(2, True)] * 3


@pytest.mark.parametrize("name", ["results/part-00001-000.parquet", "summary.parquet"])
def test_a_damaged_file_gives_no_figure_and_is_named(cli, name):
    run = publish(cli, range(1000, 50_000, 1000))
    whole, chance = (run / name).read_bytes(), random.Random(0)
    third = len(whole) // 3
    zeroed = whole[:4] + bytes(third) + whole[4 + third :]
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        for at in chance.sample(range(third), 5)
    ]
    readers = [["explain", "L1"], ["regimes"]] if "/" in name else [["report"]]
    for damaged in (*flipped, (run / "buckets.parquet").read_bytes(), zeroed):
        (run / name).write_bytes(damaged)
        query = [["query", f"FROM {name[:7]}"]] * (damaged is zeroed)
        for call in (cli(*arguments) for arguments in readers + query):
            assert (call.status, f"{name} is altered" in call.err) == (1, True), call.err


def test_a_reader_that_leaves_changes_no_status_and_a_full_output_is_named(cli):
    def called(output, *arguments):
        done = subprocess.run([COMMAND, *arguments], stdout=output, stderr=subprocess.PIPE)
        return done.returncode, done.stderr.decode()

    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as gone:
        assert called(gone, "run", register("loans.csv", [100]), *QUICK) == (0, "")
        assert called(gone, "query", "FROM range(1e12::BIGINT)", "--format", "csv") == (0, "")
        assert called(gone, "check", register("bad.csv", ["many"]))[0] == 3
    with Path("/dev/full").open("wb") as full:
        status, words = called(full, "runs", "--format", "json")
    assert (status, words.count("\n"), "output cannot be written" in words) == (1, 1, True)
