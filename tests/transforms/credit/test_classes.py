"""A row is weighed by its own class, or not at all."""

import polars as pl
import pytest
from polars import col
from polars.testing import assert_frame_equal

from sme_impact.schemas.inputs.register import COUNTERPARTIES, REGISTER
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.credit import facts
from sme_impact.transforms.credit.classes import assign
from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.weigh import weigh, with_facts
from support.loans import context, partition, varied_assets

FIGURES = ["rwa_basel1", *(f"{name}_{each}" for name in ("ead", "rw") for each in APPROACHES)]
LOAN = {"bank_id": "B", "exposure_id": "1", "drawn": 1e5, "pd": 0.01, "turnover": 1e6}


@pytest.mark.parametrize("rules", ["basel1", "cp3", "crr3"])
@pytest.mark.parametrize("column", ["product", "counterparty_type"])
def test_a_choice_that_the_register_gains_is_not_weighed_as_a_loan(monkeypatch, rules, column):
    choices = pl.Enum([*REGISTER[column].choices, "new"])
    monkeypatch.setitem(facts.CHOICES, column, choices)
    monkeypatch.setitem(facts._FIRST, column, pl.lit(REGISTER[column].choices[0], choices))
    kinds = [{}, *({"counterparty_type": each, column: "new"} for each in COUNTERPARTIES)]
    rows = partition([LOAN | kind | {"exposure_id": str(n)} for n, kind in enumerate(kinds)])
    home = {"type": pl.lit("residential_property"), "value": 1e6, "share": 1.0}
    links = rows[1:].select("bank_id", "exposure_id", protection_id="exposure_id", **home)
    found = weigh(with_protections(rows, links), context(rules))
    assert found["segment"].to_list() == ["retail", *["out_of_scope"] * len(COUNTERPARTIES)]
    assert found[1:].select(*FIGURES, "exposure_class_sa").count().sum_horizontal().item() == 0


def test_no_two_classes_claim_a_row_and_each_row_has_one():
    rows = with_facts(varied_assets(600, seed=2), context("crr3")).rows
    claims = rows.select(each.rows.fill_null(False).alias(each.name) for each in assign.CLASSES)
    assert set(claims.sum_horizontal()) == {1}
    assert min(claims.sum().row(0)) > 0


@pytest.mark.parametrize("own", assign.CLASSES, ids=lambda each: each.name)
def test_a_class_reads_what_it_says_and_nothing_of_the_others(own):
    rows = varied_assets(600, seed=3).with_columns(group_turnover=1e9 * col("lgd"))
    rows = rows.filter(with_facts(rows, context("crr3")).where(own.rows))
    others = {name for each in assign.CLASSES for name in each.reads} - set(own.reads)
    blanked = rows.with_columns(rows[name].clear(rows.height) for name in others)
    for rules in ("basel2", "crr3"):
        found, expected = (weigh(each, context(rules))[FIGURES] for each in (blanked, rows))
        assert_frame_equal(found, expected, check_exact=True)
