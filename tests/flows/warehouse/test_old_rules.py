"""The rule sets that earlier releases stored, which lack some of today's keys."""

import json
from pathlib import Path

import pytest

from sme_impact.flows.config.rule_sets import built_in_names, load_rules
from sme_impact.flows.warehouse.old_formats.rules import stored_rules

STORED = Path(__file__).parents[2] / "stored"


def rules_in(folder):
    return json.loads(min(STORED.glob(f"{folder}/runs/*/manifest.json")).read_text())["rules"]


@pytest.mark.parametrize("name", built_in_names())
def test_todays_rules_are_read_as_they_were_stored(name):
    rules = load_rules(name)
    assert stored_rules(rules.model_dump(mode="json")) == rules


@pytest.mark.parametrize("folder", ["format-1-v1.0", "format-1-v1.1"])
@pytest.mark.parametrize("name", ["crr3", "mine"])
def test_an_old_run_gets_what_it_lacks_from_the_law(folder, name):
    rules = stored_rules(rules_in(folder) | {"name": name})
    assert rules.has_figures_of(load_rules("crr3"))
    assert rules.cite("capital.excess_provisions_cap") == "CRR, article 62(d)."


def test_it_keeps_the_figures_that_it_has():
    stored = rules_in("format-1-v1.0")
    stored["retail"]["limit"] = 2e6
    assert stored_rules(stored).has_figures_of(load_rules("crr3", {"retail.limit": 2e6}))


def test_an_old_run_under_the_studys_rules_gets_no_buffer():
    assert stored_rules(rules_in("format-1")).capital.conservation_buffer is None
