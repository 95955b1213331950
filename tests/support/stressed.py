"""A varied register, and each shock as an analyst would make it by editing that register."""

import random
from collections import defaultdict
from pathlib import Path
from statistics import NormalDist

import polars as pl

import sme_impact

GRADES = {"37": 0.0014, "47": 0.0103, "57": 0.0223, "67": 0.045}
GRADES |= {"58": 0.1626, "68": 0.1967, "59": 0.2045, "69": 0.2951}
ONE_NOTCH_DOWN = {"A-": "BBB+", "BBB+": "BBB", "BBB": "BBB-", "Ba3": "B1", "B1": "B2", "B2": "B3"}
ONE_NOTCH_DOWN |= {"Ca": "C", "C": "C", "D": "D", None: None}
KINDS = [(None, None)] * 6 + [("individual", "residential_mortgage"), ("individual", "revolving")]
KINDS += [("firm", "commercial_mortgage"), ("bank", None)]


def varied_register(seed, rows=150):
    dice = random.Random(seed)

    def maybe(value, odds=0.5):
        return value if dice.random() < odds else None

    loans = []
    for number in range(rows):
        borrower = dice.randrange(rows // 3)
        counterparty, product = KINDS[borrower % len(KINDS)]
        mortgage = "mortgage" in (product or "")
        drawn = round(dice.lognormvariate(12.5, 1), 2)
        loans.append(
            {
                "exposure_id": f"L{number:03}",
                "bank_id": dice.choice("AB"),
                "borrower_id": f"F{borrower}",
                "group_id": f"F{borrower % 4}" if borrower % 5 == 0 else None,
                "drawn": drawn,
                "undrawn": maybe(20.0 * dice.randrange(40_000)),
                "rating": maybe(dice.choice([*GRADES, "37", "47", "default"]), 0.7),
                "pd": maybe(dice.choice([0.0, 0.0001, 0.004, 0.03, 0.25, 0.5]), 0.4),
                "external_rating": maybe(dice.choice(["A-", "Ba3", "Ca", "D"]), 0.3),
                "turnover": maybe(dice.choice([2e6, 3e7, 9e8]), 0.8),
                "lgd": 0.03 if mortgage else maybe(dice.choice([0.1, 0.45, 0.95])),
                "maturity": maybe(dice.uniform(0.5, 7)),
                "defaulted": maybe(dice.random() < 0.1),
                "provisions": maybe(round(drawn / 4, 2), 0.1),
                "elbe": maybe(0.3, 0.1),
                "counterparty_type": counterparty,
                "product": product,
                "property_value": round(drawn * 1.3, -1) if mortgage else None,
                "guaranteed_share": maybe(0.6, 0.3),
                "guarantor_type": dice.choice(["sovereign", "bank"]),
                "guarantor_rating": "AA",
                "collateral_type": dice.choice(["cash", "other_physical"]),
                "collateral_value": maybe(200.0 * dice.randrange(1000), 0.3),
                "sector": dice.choice(["trade", "farming", "building"]),
            }
        )
        if loans[-1]["pd"] is None and not loans[-1]["rating"]:
            loans[-1]["external_rating"] = "A-"
    return loans


def assessed(loans, **options):
    layout = Path(__file__).with_suffix(".layout.toml")
    return sme_impact.assess(
        pl.DataFrame(loans, infer_schema_length=None), layout=layout, **options
    )


def edited(loans, scenario, **options):
    """The register after a scenario, whose slice may name only the register's own columns."""
    loans = [dict(loan) for loan in loans]
    hit = [
        loan
        for loan in loans
        if all(loan[name] in values for name, values in scenario.where.items())
    ]
    count = scenario.default_largest
    before = _results(loans, options)
    failing = _largest(hit, count, before) if count else ()
    for loan in hit:
        if loan["undrawn"]:
            moved = loan["undrawn"] * scenario.drawdown
            loan["drawn"], loan["undrawn"] = loan["drawn"] + moved, loan["undrawn"] - moved
        if scenario.downgrade and not before[loan["exposure_id"]]["in_default"]:
            _downgrade(loan, scenario.downgrade)
        _cut_cover(loan, scenario)
        if _party(loan) in failing:
            loan["defaulted"] = True
    results = _results(loans, options) if scenario.lgd_add or scenario.downturn else {}
    for loan in hit:
        result = results.get(loan["exposure_id"])
        if scenario.lgd_add:
            retail = result["segment"] in ("retail", "individual", "revolving")
            # The granularity test moves a firm in SA alone.
            retail |= "not_granular" in result["flags"] and (result["turnover_used"] or 0) <= 50e6
            assumed = 0.437 if retail else 0.42
            loan["lgd"] = min(1, (loan["lgd"] or assumed) + scenario.lgd_add)
        if _in_default(loan):
            continue
        if scenario.downturn and result["correlation"] and result["pd_used"]:
            normal, r = NormalDist(), result["correlation"]
            shifted = normal.inv_cdf(result["pd_used"]) + r**0.5 * normal.inv_cdf(scenario.downturn)
            loan["pd"] = normal.cdf(shifted / (1 - r) ** 0.5)
        pd = GRADES.get(loan["rating"]) if loan["pd"] is None else loan["pd"]
        if pd is not None:
            loan["pd"] = min(1.0, pd * scenario.pd_multiplier)
    return loans


def _cut_cover(loan, scenario):
    cuts = scenario.collateral_cut
    for column, word in (
        ("collateral_value", loan["collateral_type"]),
        ("property_value", "property"),
    ):
        if loan[column]:
            loan[column] *= 1 - cuts.get(word, cuts.get("all", 0))
    if loan["guaranteed_share"] and {"all", loan["guarantor_type"]} & {
        *scenario.withdraw_guarantees
    }:
        loan["guaranteed_share"] = 0.0


def _results(loans, options):
    return {row["exposure_id"]: row for row in assessed(loans, **options).results.to_dicts()}


def _in_default(loan):
    return loan["defaulted"] or loan["rating"] == "default"


def _party(loan):
    return loan["bank_id"], loan["group_id"] is None, loan["group_id"] or loan["borrower_id"]


def _largest(loans, count, results):
    owed = defaultdict(float)
    for loan in loans:
        result = results[loan["exposure_id"]]
        if not result["in_default"]:
            owed[_party(loan)] += loan["drawn"] + (loan["undrawn"] or 0) / 2
    ranked = sorted(owed, key=owed.get, reverse=True)
    return {party for bank in "AB" for party in [p for p in ranked if p[0] == bank][:count]}


def _downgrade(loan, notches):
    for _ in range(notches):
        loan["external_rating"] = ONE_NOTCH_DOWN[loan["external_rating"]]
    pd, names = loan["pd"], list(GRADES)
    old = loan["rating"] or (pd and min(names, key=lambda g: max(GRADES[g] / pd, pd / GRADES[g])))
    if old:
        new = names[min(names.index(old) + notches, len(names) - 1)]
        loan["rating"] = loan["rating"] and new
        loan["pd"] = pd and min(pd * GRADES[new] / GRADES[old], max(pd, GRADES["69"]))
