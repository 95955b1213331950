import polars as pl
import pytest

from sme_impact.flows.samples import system


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_the_seed_decides_every_byte(cli, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        call = cli("sample", name, "--system", "--rows", 100, "--seed", seed)
        assert "synthetic" in call.err
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert (tmp_path / "a/banks.csv").read_text() != (tmp_path / "c/banks.csv").read_text()
    assert len(list((tmp_path / "a/quarters").iterdir())) == 8


def test_a_large_system_is_parquet(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "_MOST_IN_CSV", 100)
    system.write_system(tmp_path, 101, 0)
    registers = (tmp_path / "quarters/2024-03-31").glob("*")
    heights = [pl.read_parquet(path).height for path in registers if "protections" not in path.name]
    assert sum(heights) == 101


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("mine --system", "not an empty folder"),
        ("mine/notes --system", "not an empty folder"),
        ("new.csv --system", "writes a folder"),
        ("new --system --rows 99", "at least 100"),
        ("new", "add --system"),
    ],
)
def test_a_wrong_call_writes_nothing(cli, tmp_path, call, words):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/notes").write_text("Mine")
    before = contents(tmp_path)
    refused = cli("sample", *call.split())
    assert (refused.status, contents(tmp_path)) == (2, before)
    assert words in refused.err
