"""Files that have their hashes, but not the rows and amounts that the run accounts for."""

import polars as pl
import pytest

from sme_impact.flows.run import steps
from support.stored import QUICK, publish, register, restate, run_folders

LOANS, LENIENT = [100, 200, -5], ("--max-rejected", 1)
PART = "results/part-00001-000.parquet"


def raised(column, by=0.02):
    return lambda rows: rows.with_columns(pl.col(column) + by)


FAULTS = {
    "a row too many": (PART, lambda rows: pl.concat([rows, rows[:1]]), "rows 3, against 2"),
    "a row lost": (PART, lambda rows: rows[1:], "rows 1, against 2 in the manifest"),
    "drawn": (PART, raised("drawn"), "drawn 300.04, against 300.00 in the manifest"),
    "exposure": (PART, raised("exposure"), "exposure 300.04, against 300.00 in summary"),
    "rwa": (PART, raised("rwa_irb_a"), "rwa_irb_a"),
    "summary": ("summary.parquet", raised("exposures", 1), "rows 2, against 3 in summary"),
    "buckets": ("buckets.parquet", raised("exposures", 1), "rows 3, against 2 in the manifest"),
    "a reject lost": ("rejects.parquet", lambda rows: rows[:0], "rows 0, against 1"),
    "rejected amount": ("rejects.parquet", raised("drawn"), "drawn -4.98, against -5.00"),
    "causes": ("reject_causes.parquet", raised("rows", 1), "against 2 in reject_causes"),
}
each_fault = pytest.mark.parametrize(("name", "spoil", "words"), FAULTS.values(), ids=FAULTS)


@each_fault
def test_they_are_not_published(cli, monkeypatch, name, spoil, words):
    def spoilt(draft, *others, publish=steps.publish):
        publish(restate(draft.folder, name, spoil), *others)

    monkeypatch.setattr(steps, "publish", spoilt)
    call = cli("run", register("loans.csv", LOANS), *QUICK, *LENIENT)
    assert (call.status, words in call.err, run_folders()) == (1, True, []), call.err


@each_fault
def test_verify_finds_them_where_they_were_published(cli, name, spoil, words):
    restate(publish(cli, LOANS, *LENIENT), name, spoil)
    call = cli("verify")
    assert (call.status, words in call.err, "inputs again" in call.err) == (1, True, True)


def test_the_rounding_of_many_registers_is_no_fault(cli):
    files = [register(f"{bank}.csv", [100.0049, -1.0049], bank) for bank in "ABCDEFGH"]
    assert cli("run", *files, *QUICK, *LENIENT).status == 0
    assert cli("verify").status == 0
