"""The way from one rule set to another."""

from collections import Counter
from itertools import permutations

import polars as pl
import pytest

from sme_impact.flows.config.rule_sets import built_in_names, load_rules
from sme_impact.reports.analyses.impact.tables import articles
from sme_impact.schemas.analyses.impact import load_measures
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet
from sme_impact.schemas.rules.words import words_of
from sme_impact.transforms.credit import borrowers
from sme_impact.transforms.credit.calculation import Context
from sme_impact.transforms.credit.links import with_protections
from sme_impact.transforms.impact.reform import keys_of, steps_between
from sme_impact.transforms.impact.tables import step_table
from sme_impact.transforms.impact.tally import IN_FULL
from sme_impact.transforms.weigh import with_facts
from support.loans import SCALES, context, varied_assets, varied_links

MEASURES = load_measures()


def figures(rules):
    return {key: rules.figure(key) for key in KEYS}


def between(opening, closing, overrides=()):
    steps = steps_between(context(opening).rules, context(closing, overrides).rules, MEASURES)
    return {step.name: step for step in steps}


def test_every_key_has_one_measure_and_every_pattern_a_key():
    patterns = [pattern for each in MEASURES.values() for pattern in each.keys]
    assert Counter(keys_of(patterns)) == Counter(list(KEYS))
    assert all(keys_of([one]) for each in MEASURES.values() for one in (*each.keys, *each.with_))


@pytest.mark.parametrize(("opening", "closing"), list(permutations(built_in_names(), 2)))
def test_the_last_step_reaches_the_closing_rules_so_nothing_is_left_to_plug(opening, closing):
    *_, last = between(opening, closing).values()
    assert figures(last.in_sequence) == figures(context(closing).rules)


def test_a_step_alone_changes_its_own_keys_and_no_other():
    crr, step = figures(context("crr").rules), between("crr", "crr3")["scaling_factor"]
    assert {key: value for key, value in figures(step.alone).items() if value != crr[key]} == {
        "irb.scaling": 1
    }
    assert articles(step.source) == "CRR3 153, 154"


def test_an_approach_comes_and_goes_whole_and_what_needs_it_waits():
    coming, going = between("basel1", "crr"), between("crr", "basel1")
    assert [name for name in coming if name in ("sa_weights", "irb_formulas", "property")] == [
        "sa_weights",
        "irb_formulas",
        "property",
    ]
    assert "pd_floors" not in coming
    assert (coming["property"].alone, going["sa_weights"].alone) == (None, None)
    assert articles(going["supporting_factor"].source) == "Ends CRR 501"


def test_a_higher_minimum_moves_capital_and_no_rwa():
    ends = context("crr").rules, context("crr", ["capital.ratio=0.1"]).rules
    points = pl.DataFrame(
        {"point": ["opening", "capital_ratio", "closing", *IN_FULL.values()], "exposures": 1}
    )
    amounts = {"drawn": 200, "rwa_sa": 100, "rwa_irb_f": 100, "rwa_irb_a": 100}
    points = points.with_columns(**{n: pl.lit(v * 10**6, pl.Int128) for n, v in amounts.items()})
    table = step_table(points, [], ends, steps_between(*ends, MEASURES), 0.1).filter(approach="sa")
    assert table["rwa"].to_list() == [100, 0, 100]
    assert table["capital"].to_list() == pytest.approx([8, 2, 10])
    assert table["basis_points"][1] == pytest.approx(10)  # A tenth of 2, on 200.


def test_borrowers_totals_read_no_rule_outside_their_declared_basis():
    read = set()

    class Watched(RuleSet):
        def __getattribute__(self, name):
            read.add(name)
            return super().__getattribute__(name)

    rules = context("crr3", ["retail.counts=converted"]).rules
    watched = Context(Watched.model_construct(**dict(rules)), SCALES)
    loans = varied_assets(120, seed=1)
    calc = with_facts(with_protections(loans, varied_links(loans, 1)), watched)
    borrowers.total_borrowers(calc)
    used = read & set(RuleSet.model_fields)
    read.clear()
    borrowers.basis_of_totals(watched)
    assert {"retail", "mismatch", "ccf_sa"} <= used <= read


@pytest.mark.parametrize("name", ["crr", "crr3", "basel3"])
def test_each_change_in_the_law_has_its_sentence_and_no_other_does(name):
    words = words_of(name)
    steps = steps_between(load_rules(words.follows), load_rules(name), MEASURES)
    assert {step.name for step in steps if step.measure.level != "bank"} == words.changes.keys()
