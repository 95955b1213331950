"""What is made for one bank tells nothing of the others."""

from zipfile import ZipFile

import polars as pl
import pytest

import sme_impact
from sme_impact.flows.analyses.one_bank import bank_file_name
from sme_impact.flows.warehouse.analyses import later_folder, later_tables, read_kept
from sme_impact.flows.warehouse.verify import reason_to_spare
from sme_impact.schemas.errors import DataRefused
from support.small_runs import run_table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]
# Birch alone has a loan with no approach, and a rejected one.
LOANS = {
    "bank_id": ["Alder", "Alder", "Birch", "Birch", "Birch"],
    "exposure_id": ["A1", "A2", "B1", "B2", "B3"],
    "drawn": [2e6, 3e6, 7777777.0, 7777777.0, 7777777.0],
    "approach": ["sa", "irb_f", None, "irb_f", "sa"],
    "pd": [0.01, 0.01, 0.01, 0.01, -1.0],
    "turnover": 9e7,
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-bank")
    run_table(LOANS, folder, rules="crr", as_of="2024-09-30")
    return run_table(LOANS, folder, rules="crr", as_of="2024-12-31")


def text_of(workbook):
    with ZipFile(workbook) as archive:
        return "".join(archive.read(name).decode() for name in archive.namelist())


def about_birch(text):
    return [word for word in ("Birch", "7777777", "rejected", "no approach") if word in text]


@pytest.mark.parametrize("name", ["C07.00", "CR6", "CR8"])
def test_its_workbook_is_its_own_and_that_of_all_banks_stays(stored, name):
    run, folder = sme_impact.open(stored.out), later_folder(stored)
    [(table, whole)] = run.template(name).tables.items()
    before = (folder / f"{name}.xlsx").read_bytes()
    result = run.template(name, bank="Alder")
    own = text_of(folder / f"{name}-{bank_file_name('Alder')}.xlsx")
    assert result.table.equals(whole.filter(bank_id="Alder"))
    assert "Alder" in own
    assert about_birch(f"{own} {result!r} {result.tables} {result._repr_html_()}") == []
    assert "1 rejected loan: Birch" in text_of(folder / f"{name}.xlsx")
    assert (folder / f"{name}.xlsx").read_bytes() == before
    assert read_kept(later_tables(stored)[table]).table.equals(whole)


@pytest.mark.parametrize("options", [(), ("--format", "csv"), ("--cell", "0008:0010:0010")])
def test_what_is_printed_is_its_own(cli, stored, options):
    call = cli("template", "C07.00", "--bank", "Alder", "--out", stored.out, *options)
    assert (call.status, "Alder" in call.out, about_birch(call.out + call.err)) == (0, True, [])


def test_other_banks_filed_cells_are_not_even_counted(stored, tmp_path):
    run, path = sme_impact.open(stored.out), tmp_path / "filed.csv"
    filed = {"bank_id": ["Alder", "Birch"], "sheet": "0008", "row": ["0010", "0090"]}
    pl.DataFrame(filed | {"column": "0010", "value": 5.0}).write_csv(path)
    result = run.template("C07.00", filed=path, bank="Alder")
    assert result.table["bank_id", "value", "filed"].rows() == [("Alder", 2e6, 5)]
    assert not [note for note in result.notes if "could not be compared" in note]
    pl.read_csv(path, infer_schema=False).tail(1).write_csv(path)
    with pytest.raises(DataRefused, match="has no cell of Alder"):
        run.template("C07.00", filed=path, bank="Alder")


def test_a_workbook_names_overrides_and_only_that_of_all_banks_names_a_missing_one(tmp_path):
    options = {"rules": "crr", "overrides": {"sa.retail": 0.5}}
    run_table(LOANS, tmp_path, as_of="2024-09-30", **options)
    stored = run_table(pl.DataFrame(LOANS).head(2), tmp_path, as_of="2024-12-31", **options)
    run, folder = sme_impact.open(stored.out), later_folder(stored)
    run.template("CR4")
    result = run.template("CR4", bank="Alder")
    whole, own = (text_of(folder / f"CR4{end}.xlsx") for end in ("", f"-{bank_file_name('Alder')}"))
    assert ("Bank Birch is missing" in whole, "sa.retail = 0.5" in whole) == (True, True)
    assert (about_birch(f"{own} {result!r}"), "sa.retail = 0.5" in own) == ([], True)
    assert reason_to_spare(stored) is None


def test_an_unknown_bank_is_an_error(cli, stored):
    call = cli("template", "CR4", "--bank", "alder", "--out", stored.out)
    assert (call.status, "has no bank 'alder'" in call.err) == (2, True)
    assert not list(later_folder(stored).glob("CR4*"))


def test_banks_whose_names_look_alike_get_files_of_their_own():
    names = [bank_file_name(bank).lower() for bank in ("a/b", "a b", "A/B", "../a", "é" * 300)]
    assert len(set(names)) == 5
    assert not [name for name in names if "/" in name or len(name.encode()) > 200]
