"""A row is weighed by its own class, or not at all."""

import polars as pl
import pytest
from polars import col
from polars.testing import assert_frame_equal

from sme_impact.schemas.inputs.register import COUNTERPARTIES, REGISTER
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.credit import facts
from sme_impact.transforms.credit.calculation import ALWAYS
from sme_impact.transforms.credit.classes import assign
from sme_impact.transforms.credit.classes.asset_class import AssetClass
from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.weigh import weigh
from support.loans import context, partition, varied, weighed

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


class Gold(AssetClass):
    """A class that a rule set treats if it has a weight for development."""

    name, needs, basel1, reads = "other", "sa.development", "basel1.bank", ("currency",)
    rows = col("currency") == "XAU"

    def standardised(self, rules):
        return [(ALWAYS, "sa.development")]

    def segments(self):
        return [(ALWAYS, "other_corporate")]


def test_a_new_class_takes_its_own_weights_or_none(monkeypatch):
    monkeypatch.setattr(assign, "CLASSES", [Gold(), *assign.CLASSES])
    loans = (LOAN | {"currency": "XAU"}, LOAN)
    gold, loan = weighed("crr3", *loans)
    assert [gold[f"rw_{each}"] for each in APPROACHES] == [1.5] * 3  # CRR3 126a(1).
    assert (gold["rwa_basel1"], gold["exposure_class_sa"], gold["el_irb_a"]) == (2e4, "other", None)
    assert loan["rw_sa"] == pytest.approx(0.75 * 0.7619)
    gold, loan = weighed("cp3", *loans)
    assert (gold["segment"], loan["segment"]) == ("out_of_scope", "retail")
    assert {gold[name] for name in FIGURES} == {None}


@pytest.mark.parametrize("own", assign.CLASSES, ids=lambda each: each.name)
def test_a_class_reads_what_it_says_and_nothing_of_the_others(own):
    rows = varied(200, seed=3).with_columns(
        counterparty_type=pl.lit(own.name), group_turnover=1e9 * col("lgd")
    )
    others = {name for each in assign.CLASSES for name in each.reads} - set(own.reads)
    blanked = rows.with_columns(rows[name].clear(rows.height) for name in others)
    for rules in ("basel2", "crr3"):
        found, expected = (weigh(each, context(rules))[FIGURES] for each in (blanked, rows))
        assert_frame_equal(found, expected, check_exact=True)
