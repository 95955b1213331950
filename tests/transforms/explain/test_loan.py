import math
import re
from datetime import date
from statistics import NormalDist

import polars as pl
import pytest
from polars import col

from sme_impact.schemas.inputs.register import PROPERTY
from sme_impact.schemas.outputs.results import APPROACHES, RESULTS
from sme_impact.transforms.credit.links import PROTECTIONS, with_protections
from sme_impact.transforms.explain.loan import explanation
from sme_impact.transforms.weigh import weigh
from support.loans import applied_rules, context, partition, varied, varied_assets, varied_links

NORMAL = NormalDist()
CALCULATOR = {
    "N": NORMAL.cdf,
    "G": lambda p: {0: -math.inf, 1: math.inf}.get(p) or NORMAL.inv_cdf(p),
    "ln": math.log,
    "exp": math.exp,
    "sqrt": math.sqrt,
    "min": min,
    "max": max,
}


def explained(weighed, loan, under):
    name = next(n for n in ("group_used", "borrower_id", "exposure_id") if loan[n] is not None)
    party = weighed.select(name for name in (*RESULTS, PROTECTIONS) if name in weighed.columns)
    party = party.filter(col(name) == loan[name], bank_id=loan["bank_id"])
    return explanation(party, loan["exposure_id"], under)


def redo(lines):
    """Work out each formula from the lines above it alone. Returns the figures."""
    known = {}
    for figure, value, formula in lines.select("figure", "value", "formula").rows():
        if formula:
            typed = re.sub(r"[a-z][\w.]*+(?!\()", lambda name: repr(known[name[0]]), formula)
            typed = typed.replace("×", "*").replace("−", "-").replace("^", "**")
            assert eval(typed, dict(CALCULATOR)) == pytest.approx(value, 1e-9, 1e-12), figure
        known[figure] = value
    return known


def check(weighed, places, under):
    applied = applied_rules(weighed, under)
    for place in places:
        loan = weighed.row(place, named=True)
        lines = explained(weighed, loan, under)
        figures = redo(lines)
        for name in (f"{kind}_{each}" for kind in ("ead", "rw", "rwa") for each in APPROACHES):
            assert figures.get(name) == (loan[name] and pytest.approx(loan[name], 1e-12)), name
        if "borrower_total" in figures:
            listed = lines.filter(figure="counted")["value"].sum()
            assert listed == pytest.approx(loan["borrower_total"], abs=1e-5)
        cited = dict(lines.drop_nulls("source").select("figure", "source").rows())
        for key in applied.filter(row=place)["key"]:
            assert cited[key] == under.rules.sources[key]


@pytest.mark.parametrize("rules", ["basel1", "cp3-annex", "basel2", "crr", "basel3", "crr3"])
def test_an_explanation_agrees_with_the_results_and_can_be_redone_on_a_calculator(rules):
    under = context(rules)
    weighed = weigh(varied(600, seed=1), under)
    # Each loan in turn is the one that meets the most rules not yet met.
    uses = applied_rules(weighed, under).with_columns(use=pl.concat_str("column", "key"))
    places = []
    while uses.height and len(places) < 10:
        places.append(uses["row"].mode().min())
        uses = uses.join(uses.filter(row=places[-1]), "use", "anti")
    check(weighed, places, under)


@pytest.mark.parametrize("rules", ["basel1", "basel2", "crr", "crr3"])
def test_so_does_that_of_any_other_asset(rules):
    under = context(rules, as_of=date(2026, 6, 30))
    assets = varied_assets(900, seed=4).filter(col("asset_kind") != "outside")
    weighed = weigh(assets, under)
    uses = applied_rules(weighed, under).with_columns(use=pl.concat_str("column", "key"))
    of_loans = applied_rules(weigh(varied(900, seed=4), under), under)
    uses, places = uses.join(of_loans, ["column", "key"], "anti"), []
    while uses.height:
        places.append(uses["row"].mode().min())
        uses = uses.join(uses.filter(row=places[-1]), "use", "anti")
    marked = ("effective_lgd", "dilution_el", "pool_el", "fund_weight")
    places += [row for name in marked for row in assets[name].is_not_null().arg_true()[:4]]
    check(weighed, places, under)


@pytest.mark.parametrize("rules", ["crr", "crr3"])
def test_so_does_that_of_a_loan_with_protections(rules):
    loans, under = varied(8, seed=2).with_columns(pd=0.02), context(rules)
    check(weigh(with_protections(loans, varied_links(loans, 2, 3)), under), range(8), under)


@pytest.mark.parametrize("rules", ["basel2", "crr", "basel3", "crr3"])
def test_so_does_that_of_a_loan_with_both_kinds_of_property(rules):
    loan = {"bank_id": "B", "drawn": 2e6, "pd": 0.02, "lgd": 0.05}
    let = {"counterparty_type": "individual", "property_use": "income_producing"}
    loans = partition([loan | {"exposure_id": str(n)} | x for n, x in enumerate([{}, let])])
    items = pl.DataFrame({"type": PROPERTY, "value": [1.5e6, 3.4e6], "prior_liens": [1e5, None]})
    links = loans.select("bank_id", "exposure_id").join(items, how="cross")
    links, under = links.with_columns(protection_id="type", share=1.0), context(rules)
    check(weigh(with_protections(loans, links), under), range(2), under)


def test_a_floor_that_collateral_lowers_is_worked_out():
    loan = {"exposure_id": "1", "bank_id": "B", "drawn": 2e6, "pd": 0.02, "lgd": 0.1}
    links = pl.DataFrame({"type": ["cash", "guarantee"], "value": [4e5, 1e6], "share": 1.0})
    links = links.with_columns(
        bank_id=pl.lit("B"),
        exposure_id=pl.lit("1"),
        protection_id="type",
        zero_weight=True,
    )
    under = context("crr3")
    weighed = weigh(with_protections(partition([loan]), links), under)
    lines = explained(weighed, weighed.row(0, named=True), under)
    # CRR3 161(4). Of the half that is not guaranteed, 40% has a floor of 0 and 60% one of 25%.
    assert redo(lines)["floor_irb_a"] == pytest.approx(0.15)
    assert lines.filter(figure="lgd_irb_a")["basis"].item() == "floored"
    assert redo(lines)["own_lgd_before_cover"] == 0.25


def test_figures_that_rest_on_the_whole_bank_are_explained_from_the_borrower_alone():
    home = {"product": "residential_mortgage", "pd": 0.01, "drawn": 1e5, "bank_id": "B"}
    home["property_value"] = 2e5
    loans = [home | {"exposure_id": str(n), "lgd": lgd} for n, lgd in enumerate([0.02, 0.12])]
    loans += [home | {"exposure_id": str(n), "product": "loan", "drawn": n} for n in (10, 900)]
    under = context("crr", {"retail.granularity": True, "retail.granularity_share": 0.5})
    weighed = weigh(partition(loans), under)
    check(weighed, range(4), under)
    _, lifted, _, large = (explained(weighed, loan, under) for loan in weighed.to_dicts())
    assert redo(lifted)["lgd_add_on"] == pytest.approx(0.03)  # From 7% to CRR 164(4)'s 10%.
    assert "granularity" in large.filter(figure="segment")["note"].item()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        # CRR3 160(1), 161(4) and 162(2).
        pytest.param(
            {"pd": 0.0001, "lgd": 0.1, "maturity": 9.0},
            [(0.0005, "floored"), (0.25, "floored"), (5, "capped")],
            id="bounded",
        ),
        pytest.param(
            {"pd": 0.02, "lgd": 0.3, "maturity": 2.0},
            [(0.02, "given"), (0.3, "given"), (2, "given")],
            id="given",
        ),
        # The PD is from the study's Table 1; the others are the rule set's assumptions.
        pytest.param(
            {"rating": "47"}, [(0.0103, "given"), (0.42, "assumed"), (2.5, "assumed")], id="assumed"
        ),
    ],
)
def test_each_input_says_whether_it_was_given_assumed_or_bounded(given, expected):
    under = context("crr3")
    weighed = weigh(partition([{"exposure_id": "1", "bank_id": "B", "drawn": 2e6} | given]), under)
    lines = explained(weighed, weighed.row(0, named=True), under)
    inputs = lines.filter(col("figure").is_in(["pd_used", "own_lgd", "maturity_used"]))
    assert inputs.select("value", "basis").rows() == expected
