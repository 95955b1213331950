"""A new kind of file is one declaration."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

from support.stored import QUICK, register, run_folders

DECLARED = """
from sme_impact.schemas.inputs.datasets import DATASETS, Dataset
from sme_impact.schemas.table import Column, Table

def table(rules):
    text = Column("text", "")
    columns = {"item": text, "as_of": text, "amount": Column("amount", "")}
    return Table("", columns, key=("item", "as_of"), required=("item", "amount"))

DATASETS["ledger"] = Dataset("ledger", "All else that a bank has.", "__main__")

from sme_impact.flows.cli.main import main
main()
"""


def call(*words):
    return subprocess.run([sys.executable, "-c", DECLARED, *words], capture_output=True, text=True)


def test_it_is_an_option_and_is_read_checked_kept_hashed_and_accounted_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    register("inbox/loans.csv", [100])
    run = ("run", "inbox", "--as-of", "2025-12-31", *QUICK)
    sheet = Path("inbox/sheet.csv")  # It is not taken for a register.
    sheet.write_text("item;as_of;amount\ncash;2025-12-31;lots\n")
    refused = call(*run, "--ledger", str(sheet))
    assert (refused.returncode, "line 2" in refused.stderr) == (3, True), refused.stderr

    sheet.write_text("item;as_of;amount\ncash;2025-12-31;1,5\ncash;2024-12-31;2\n")
    Path("sme-impact.toml").write_text('ledger = "inbox/sheet.csv"\n')
    assert call(*run).returncode == 0
    [folder] = run_folders()
    kept = json.loads((folder / "manifest.json").read_text())["datasets"]["ledger"]
    assert kept["rows"] == {"read": 2, "accepted": 1, "rejected": 0, "set_aside": 1}
    assert kept["files"][0]["sha256"] == hashlib.sha256(sheet.read_bytes()).hexdigest()
    assert (folder / "inputs/ledger/sheet.csv").read_bytes() == sheet.read_bytes()
    assert call("rerun", "latest", *QUICK).returncode == 0
