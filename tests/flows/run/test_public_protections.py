"""Three real files with guarantees or property. Each total is worked out here, from the file."""

import csv
import json
from collections import Counter
from pathlib import Path

import pytest

from support.small_runs import run_files

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_catalog"),
]

STATE = 'guarantor_type = "sovereign"\nguarantor_rating = "AA+"\n'

PPP = f"""
[columns]
drawn = "LoanAmount"
bank_id = "Lender"

[constants]
external_rating = "NR"
guaranteed_share = 1
{STATE}currency = "USD"

[rates]
USD = 0.9
"""

PROPERTY = """
[columns]
drawn = "fundedAmount"
property_value = "collateralValue"
maturity = "period"
product = "residential"
property_use = "devLoan"

[constants]
external_rating = "NR"

[units]
maturity = "months"

[values]
product = { 1 = "residential_mortgage", 0 = "commercial_mortgage" }
property_use = { 1 = "development", 0 = "income_producing" }
"""


def run(file, layout, rules, folder):
    (folder / "layout.toml").write_text(layout)
    (link := folder / file.name).symlink_to(file)  # Away from any layout that lies beside it.
    options = {"layout": folder / "layout.toml", "rules": rules, "as_of": "2026-06-30"}
    return run_files([link], folder / "results", max_rows=50_000, **options)


def read(file):
    with Path(file).open(encoding="utf-8-sig", newline="") as text:
        return list(csv.DictReader(text))


def to_the_cent(total):
    return pytest.approx(total, abs=0.01)


def test_sba_loans_weigh_nothing_on_the_portion_that_the_state_guarantees(shared, tmp_path):
    file = shared / "registers/sba-loans.csv"
    layout = file.with_suffix(".layout.toml").read_text()
    layout = layout.replace("[columns]\n", '[columns]\nguaranteed_share = "Portion"\n')
    stored = run(file, layout.replace("[constants]\n", f"[constants]\n{STATE}"), "crr3", tmp_path)

    loans = [loan for loan in read(file) if loan["Bank"].strip()]
    owed = Counter()
    for loan in loans:
        loan["drawn"] = 0.9 * float(loan["DisbursementGross"])
        owed[loan["Bank"], loan["Name"]] += loan["drawn"]
    failed = {(loan["Bank"], loan["Name"]) for loan in loans if loan["MIS_Status"] == "CHGOFF"}

    def weight(loan):
        """CRR3 122(1), 123, 127(1) and 501. The layout's grade 57 is step 5."""
        borrower = loan["Bank"], loan["Name"]
        retail = owed[borrower] <= 1e6
        if loan["MIS_Status"] == "CHGOFF" or (borrower in failed and not retail):
            return 1.5
        factor = 0.7619 + (0.85 - 0.7619) * max(1 - 2.5e6 / owed[borrower], 0)
        return (0.75 if retail else 1.5) * factor

    unguaranteed = (weight(each) * each["drawn"] * (1 - float(each["Portion"])) for each in loans)
    assert stored.table("results")["rwa_sa"].sum() == to_the_cent(sum(unguaranteed))
    guaranteed = sum(each["drawn"] * float(each["Portion"]) for each in loans)
    assert stored.table("protections")["recognised_sa"].sum() == to_the_cent(guaranteed)


def test_ppp_loans_are_wholly_the_states_risk(shared, tmp_path):
    file = shared / "registers/ppp-loans.csv"
    stored = run(file, PPP, "crr3", tmp_path)
    amounts = [float(loan[" LoanAmount "].strip(" $").replace(",", "")) for loan in read(file)]
    results = stored.table("results")
    assert (results.height, results["ead_sa"].sum()) == (20_906, to_the_cent(0.9 * sum(amounts)))
    assert results.select("^rwa_.*$").sum().row(0) == (0, 0, 0, 0)
    cover = stored.table("cover").filter(approach="sa")
    assert cover["rwa_saved"].sum() == to_the_cent(0.75 * 0.9 * sum(amounts))


def test_property_firms_weigh_by_loan_to_value_and_developers_150(shared, tmp_path):
    file = shared / "registers/property-loans.json"
    results = run(file, PROPERTY, "crr3", tmp_path).table("results")
    homes = {50: 0.3, 60: 0.35, 80: 0.45, 90: 0.6, 100: 0.75, float("inf"): 1.05}
    others = {60: 0.7, 80: 0.9, float("inf"): 1.1}

    def weight(loan):
        """CRR3 125(2), 126(2) and 126a(1)."""
        if loan["devLoan"]:
            return 1.5
        bands = homes if loan["residential"] else others
        ltv = 100 * loan["fundedAmount"] / loan["collateralValue"]
        return next(each for edge, each in bands.items() if round(ltv, 9) <= edge)

    loans = json.loads(file.read_text())
    assert (results.height, results["drawn"].sum()) == (897, 126_526_455)
    assert results.filter(exposure_class_sa="development").height == 252
    rwa = sum(weight(loan) * loan["fundedAmount"] for loan in loans)
    assert results["rwa_sa"].sum() == to_the_cent(rwa)
