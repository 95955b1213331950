import csv
import io
import json
from decimal import Decimal

import polars as pl
import pytest

from sme_impact.flows.cli.tables import print_table
from sme_impact.reports.wording import euros


def printed(capsys, columns, format):
    print_table(pl.DataFrame(columns), format)
    return capsys.readouterr().out


def test_json_has_numbers_as_numbers(capsys):
    columns = {"a": [Decimal("1.50")], "b": [float("nan")], "c": [["x"]], "d": ["é"]}
    assert json.loads(printed(capsys, columns, "json")) == [
        {"a": 1.5, "b": None, "c": ["x"], "d": "é"}
    ]
    assert json.loads(printed(capsys, {"a": []}, "json")) == []


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(capsys):
    columns = {"=name": ["=cmd|x", " @SUM(1)", "+1", "plain"], "amount": [-1.5, 0, 1e-7, 2e21]}
    assert list(csv.reader(io.StringIO(printed(capsys, columns, "csv")))) == [
        ["'=name", "amount"],
        ["'=cmd|x", "-1.5"],
        ["' @SUM(1)", "0"],
        ["'+1", "0.0000001"],
        ["plain", "2000000000000000000000"],
    ]


def test_a_table_obeys_no_markup_and_crops_no_figure(capsys):
    columns = {"bank": ["[red]A\x1b[2J"], **{f"c{n}": [123_456_789.01] for n in range(12)}}
    text = printed(capsys, columns, "table")
    assert r"[red]A\x1b[2J" in text
    assert text.count("123,456,789.01") == 12


@pytest.mark.parametrize(
    ("amount", "words"),
    [(155.9e9, "€155.9bn"), (999_990_000, "€1.0bn"), (-2.5e6, "-€2.5m"), (76_000.4, "€76,000")],
)
def test_short_amounts(amount, words):
    assert euros(amount) == words
