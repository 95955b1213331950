"""A register's figures against those that its scoring model was fitted on."""

import math
import shutil
from pathlib import Path
from textwrap import dedent

import numpy as np
import polars as pl
import pytest

from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake.doubts import Unresolved
from support.intake import read_files

CASES = Path(__file__).with_name("scoring")


def pd_of(leverage_rank, arrears_rank=0.5):
    """By hand, from the cases' model."""
    return 1 / (1 + math.exp(6 - 2 * leverage_rank - 2 * arrears_rank))


def answered(file, **options):
    """As it is read once the lines of its doubt are pasted."""
    with pytest.raises(Unresolved) as doubt:
        read_files(file, **options)
    with file.with_suffix(".layout.toml").open("a") as layout:
        layout.write(f"\n{dedent(doubt.value.lines)}\n")
    return read_files(file, **options)


def register(tmp_path, leverage):
    loans = shutil.copytree(CASES / "other-unit", tmp_path / "case") / "loans.csv"
    pl.DataFrame({"drawn": 2e6, "leverage": leverage, "arrears": 1}).write_csv(loans)
    return loans


def test_percents_for_fractions_are_a_doubt(tmp_path):
    read = answered(shutil.copytree(CASES / "other-unit", tmp_path / "case") / "loans.csv")
    assert read["pd"][0] == pytest.approx(pd_of(0.025))  # 0.12, from 0.1 to 0.9.
    assert read["pd"][5] == pytest.approx(pd_of(0.5))


@pytest.mark.parametrize("size", [1e-3, 1e-2, 1e3, 1e4])
def test_so_is_any_other_unit(tmp_path, size):
    read = answered(register(tmp_path, [0.3 * size, 0.5 * size, 0.7 * size]))
    assert read["pd"] == pytest.approx([pd_of(0.25), pd_of(0.5), pd_of(0.75)])


def test_a_code_for_a_gap_is_a_doubt(tmp_path):
    read = answered(shutil.copytree(CASES / "special-code", tmp_path / "case") / "loans.csv")
    assert read["pd"] == pytest.approx([pd_of(0.5)] * 5)


@pytest.mark.parametrize("code", [[99999], [-1] * 3, [777] * 3])
def test_a_code_is_found_at_the_end_of_a_long_file(tmp_path, code):
    loans = register(tmp_path, [*np.linspace(0.1, 0.9, 6000), *code])
    assert answered(loans, max_rows=5000)["pd"][-1] == pytest.approx(pd_of(0.5))


@pytest.mark.parametrize("leverage", [[0.0, 0.0], [0.02], [0.3, 0.5, 41.7], [1.0] * 12, [-0.4, 3]])
def test_outliers_and_alike_firms_are_no_doubt(tmp_path, leverage):
    ranks = np.clip((np.array(leverage) - 0.1) / 0.8, 0, 1)
    read = read_files(register(tmp_path, list(map(float, leverage))))
    assert read["pd"] == pytest.approx(list(map(pd_of, ranks)))


def test_a_level_matches_in_any_case_and_an_unknown_one_is_named(tmp_path):
    loans = shutil.copytree(CASES / "level-case", tmp_path / "case") / "loans.csv"
    read = read_files(loans)
    assert (read["pd"], "trade" in read.warnings) == (pytest.approx([0.0759] * 3, abs=5e-5), False)
    loans.write_text(loans.read_text().replace("BUILDING", "Bulding"))
    assert '"Bulding", which the model does not name' in read_files(loans).warnings


def test_an_absent_column_is_named():
    with pytest.raises(DataRefused, match='no column "arrears", which its scoring model needs'):
        read_files(CASES / "column-absent/loans.csv")
