import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sme_impact
from sme_impact.data import DATA
from sme_impact.flows.config.rule_sets import as_written, built_in_names, load_rules, with_overrides
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet

NAMES = ["basel1", "cp3", "cp3-annex", "cp3-ead", "basel2", "crr", "basel3", "crr3"]
DOCS = Path(__file__).parents[3] / "docs" / "rules.md"


@pytest.fixture
def written(tmp_path):
    def write(text, name="mine.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_the_built_in_rule_sets_come_in_the_order_of_history():
    assert built_in_names() == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_rule_set_survives_json_and_every_figure_that_it_sets_is_cited(name):
    rules = load_rules(name, {"retail.limit": 2e6})
    assert RuleSet.model_validate_json(rules.model_dump_json()) == rules
    for key in rules.sources:
        if rules.figure(key) is not None:
            assert re.search("Basel|CP3|CRR|Directive|Regulation|Assumed", rules.cite(key)), key


@pytest.mark.parametrize("name", NAMES)
def test_a_figure_as_shown_can_be_given_back(name):
    rules = load_rules(name)
    again = load_rules(name, [f"{key}={as_written(rules.figure(key))}" for key in rules.sources])
    assert {key: again.figure(key) for key in KEYS} == {key: rules.figure(key) for key in KEYS}


def test_what_the_pipeline_asks_of_a_rule_set():
    def those(question):
        return [name for name in NAMES if getattr(load_rules(name), question)]

    assert those("covers_expected_loss") == NAMES[:4]
    assert those("needs_bank_totals") == ["crr"]
    assert those("has_transitions") == ["basel3", "crr3"]


def test_an_override_says_so_and_keeps_what_it_replaced():
    rules = with_overrides(load_rules("crr", ["retail.limit = 1_500_000"]), ["retail.limit=2e6"])
    assert (rules.retail.limit, rules.overrides) == (2e6, {"retail.limit": 2e6})
    assert rules.cite("retail.limit").startswith("Overridden: crr has 1000000. CRR, article")
    assert load_rules("cp3", {"retail.limit": np.int64(5000)}).overrides == {"retail.limit": 5000}


def test_none_switches_a_rule_off():
    assert load_rules("basel3", ["sa.unrated_sme=none"]).sa.unrated_sme is None


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("retail_limit=2e6", "Did you mean retail.limit?"),
        ("granularity=true", "Did you mean retail.granularity?"),
        ("name=crr", "unknown key 'name'"),
        ("retail.limit", "not KEY=VALUE"),
        ("retail.limit=1.5", "euros in full"),
        ("retail.limit=-1", "out of range"),
        ("retail.limit=1,000,000", "not a number"),
        ("retail.limit=nan", "out of range"),
        ("retail.limit=true", "not a number"),
        ("irb.lgd=45", "such as 0.45 for 45%"),
        ("sa.retail=75", "such as 0.75 for 75%"),
        ("ccf_sa.trade=20", "ccf_sa.trade: 20 is out of range"),
        ("ccf_sa.trade={next = 0.2}", "a share for each year"),
        ("sa.corporate=[1, 1]", "at least 6"),
        ("irb.maturity_min=6", "must not exceed"),
        ("correlation.size_relief=0.2", "below 0"),
        ("assumptions.retail_lgd=none", "without assumptions.retail_lgd"),
        ("supporting_factor.below=0.7", "cp3 has no supporting_factor rules"),
    ],
)
def test_a_bad_override_is_refused_with_the_cure(override, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        load_rules("cp3", [override])


@pytest.mark.parametrize(
    ("name", "override"),
    [
        ("basel3", "residential.weight=0.3"),
        ("basel2", "commercial.ltv=0.5"),
        ("basel3", "bank.option=1"),
        ("crr", "irb.retail_el_offset=0.9"),
        ("basel1", "lgd_floor.retail=0.3"),
    ],
)
def test_an_override_that_could_have_no_effect_is_refused(name, override):
    with pytest.raises(UsageError):
        load_rules(name, [override])


def test_two_values_for_one_key_are_refused():
    with pytest.raises(UsageError, match="twice"):
        load_rules("cp3", ["irb.lgd=0.4", "irb.lgd=0.5"])


def test_the_new_regime_in_the_manual_needs_one_file_and_no_code(written):
    (example,) = re.findall(r"```toml\n(.*?)```", DOCS.read_text(encoding="utf-8"), re.DOTALL)
    loans = pl.DataFrame({"drawn": [1.4e6, 2e6], "pd": 0.01, "turnover": 1e7})
    file = written(example, "reform.toml")
    results = sme_impact.assess(loans, rules=file, as_of="2026-06-30").results
    assert results["segment", "rw_sa"].rows() == [("retail", 0.75), ("sme_corporate", 0.85)]
    rules = load_rules(file)
    assert rules.name == "reform"
    assert rules.cite("retail.limit") == "Draft of March, article 2."
    assert rules.cite("sa.unrated_sme") == "Draft of March."
    assert rules.cite("sa.retail").startswith("CRR3")


def test_a_file_extends_another_beside_it(written):
    written('extends = "cp3"\nirb.lgd = 0.5', "base.toml")
    rules = load_rules(written('extends = "base.toml"\n[sa]\nretail = 0.6'))
    assert (rules.irb.lgd, rules.sa.retail, rules.retail.limit) == (0.5, 0.6, 1e6)
    assert rules.cite("irb.lgd") == "Set in base.toml, which gives no source."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "mine.toml"', "extends itself"),
        ('extends = "cp4"', "no rule set or file named 'cp4'"),
        ('extend = "cp3"', "Did you mean extends?"),
        ('extends = "cp3"\n[retail]\nlimt = 2e6', "Did you mean retail.limit"),
        ('extends = "cp3"\nlimit = 2e6', "Did you mean retail.limit"),
        ('extends = "cp3"\nname = "crr"', "takes the name of a built-in"),
        ('extends = "cp3"\nretail.limit = { value = 2e6, sauce = "x" }', "is not a number"),
        ('extends = "cp3"\nsa = "none"', "without sa"),
        ("[retail]\nlimit = 2e6", "extends"),
        ("[retail", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_with_the_cure(written, text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        load_rules(written(text))


def pasted(text, error):
    """The file, with each line that the error gives under its heading."""
    heading = None
    for line in str(error).splitlines()[1:]:
        if line.startswith("["):
            heading = f"{line}\n"
            text += "" if heading in text else f"\n{heading}"
        elif not line.startswith("#"):
            text = text.replace(heading, f"{heading}{line}\n") if heading else f"{line}\n{text}"
    return text


@pytest.mark.parametrize(
    "key",
    [
        "retail.default_spreads",
        "retail.counts_unsecured",
        "sa.zero_weight",
        "sa.let_homes",
        "irb.mortgage_class",
        "residential_income.junior",
        "residential.default_needs_value",
        "lgd_floor.physical",
        "capital.conservation_buffer",
        "mitigation",
        "guarantees",
    ],
)
def test_a_file_that_lacks_a_key_is_given_a_line_that_works(written, key):
    law, text = load_rules("crr3"), ""
    for section, figures in law.model_dump(exclude={"sources", "overrides"}).items():
        if isinstance(figures, dict) and section != key:
            text += f"[{section}]\n"
            for name, figure in figures.items():
                quoted = isinstance(figure, str | None)
                value = f'"{as_written(figure)}"' if quoted else as_written(figure)
                text += "" if f"{section}.{name}" == key else f"{name} = {value}\n"
    with pytest.raises(UsageError, match=key.rpartition(".")[2]) as refusal:
        load_rules(written(text))
    assert load_rules(written(pasted(text, refusal.value))).has_figures_of(law)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("crr", "default_spreads"),
        ("crr", "conservation_buffer"),
        ("basel2", "residential_income"),
        ("crr3", "mortgage_class"),
        ("crr3", "let_homes"),
        ("crr3", "counts_unsecured"),
    ],
)
def test_nor_does_a_copy_of_a_built_in_file_take_it_from_an_earlier_regime(written, name, key):
    text = re.sub(rf"(?m)^{key} = .*\n", "", (DATA / "rules" / f"{name}.toml").read_text("utf-8"))
    with pytest.raises(UsageError, match=key) as refusal:
        load_rules(written(text))
    assert load_rules(written(pasted(text, refusal.value))).has_figures_of(load_rules(name))


def test_an_override_that_needs_others_is_given_options_that_work():
    given = ["residential.method=flat", "residential.weight=0.35"]
    with pytest.raises(UsageError) as refusal:
        load_rules("cp3", given)
    more = str(refusal.value).split(" --set ")[1:]
    assert load_rules("cp3", given + more).residential.fully_secured


def test_the_command_lists_and_shows_rule_sets(cli):
    assert [row["name"] for row in cli("rules", "--format", "json").rows] == NAMES
    shown = {row["key"]: row for row in cli("rules", "crr3", "--format", "json").rows}
    assert shown["supporting_factor.below"]["value"] == 0.7619
    assert shown["supporting_factor.below"]["source"] == "CRR, article 501(1)."
    assert "lgd_floor.residential_average" not in shown
    out = cli("rules", "cp3", "--set", "irb.lgd=0.5").out
    assert "irb.lgd = 0.5" in out
    assert "Overridden: cp3 has 0.45." in out
    assert cli("rules", "cp3", "--format", "csv").out.startswith("key,value,meaning,source")


def test_the_command_suggests_a_name(cli):
    call = cli("rules", "CRR3")
    assert call.status == 2
    assert "Did you mean crr3" in call.err
