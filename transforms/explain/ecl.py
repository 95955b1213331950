"""One loan's stage and expected credit loss."""

import numpy as np
import polars as pl

from sme_impact.transforms.explain.lines import Lines
from sme_impact.transforms.projection.losses import with_ecl, years_ahead


def explain_ecl(lines: Lines, terms: pl.DataFrame) -> None:
    """`terms` has the loan's one row of `loan_terms`."""
    lines.part, row, loan = "ecl", lines.row, with_ecl(terms).row(0, named=True)
    if loan["stage"] is None:
        return
    basis = "given" if row["stage"] == str(loan["stage"]) else "computed"
    lines.put("ecl_stage", loan["stage"], basis, note=_why_stage(lines, loan["stage"]))
    if not loan["estimated"]:
        lines.put("ecl", loan["ecl"], "assumed", note="With no PD, it keeps its provisions")
        return

    def term(name: str, note: str, if_assumed: str) -> None:
        assumed = loan[f"assumed_{name}"]
        basis = "assumed" if assumed else "given"
        lines.put(f"ecl_{name}", loan[name], basis, note=if_assumed if assumed else note)

    amount = f"drawn + {'0.5' if row['ccf'] is None else 'ccf'} × undrawn"
    if loan["riskless"]:
        lines.put("riskless", loan["riskless"], "computed", note="The share guaranteed at 0%")
        amount = f"({amount}) × (1 − riskless)"
    lines.put("at_risk", loan["at_risk"], "computed", formula=amount)
    term("lgd", "Before any floor", "The foundation LGD, after collateral")
    if loan["stage"] == 3:
        loss = "ecl_lgd × at_risk"
        formula = loss if row["provisions"] is None else f"max({loss}, provisions)"
        lines.put("ecl", loan["ecl"], "computed", formula=formula)
        return
    lines.put("ecl_pd", loan["pd"], "given", note="Before any floor")
    term("interest_rate", "", "None is given")
    if loan["stage"] == 1:
        formula = "ecl_pd × ecl_lgd × at_risk / (1 + ecl_interest_rate)"
        lines.put("ecl", loan["ecl"], "computed", formula=formula)
        return
    term("maturity", "From 1 to 50 years", "The rule set's assumption")
    term("repayment", "", "None is given")
    pd = terms["pd"].to_numpy()
    for year, ahead in enumerate(years_ahead(terms, lambda *_: pd, np.arange(1)), 1):
        chance, owed, discount = (float(each[0]) for each in ahead[1:])
        loss = chance * owed * discount * loan["lgd"] * loan["at_risk"]
        note = f"Defaults {chance:.4%} × owed {owed:.2%} × discount {discount:.4f} × LGD × at_risk"
        lines.put(f"loss_in_year_{year}", loss, "computed", note=note)
    lines.put("ecl", loan["ecl"], "computed", note="The sum over its years")


def _why_stage(lines: Lines, stage: int) -> str:
    row = lines.row
    if stage == 3:
        return "It is in default"
    if row["stage"] is not None:
        return "It was impaired from the start" if row["stage"] == "poci" else ""
    if stage == 1:
        return "Nothing shows that it has weakened"
    is_late = (row["days_past_due"] or 0) > 30
    return "It is over 30 days past due" if is_late else "Its PD is three times origination_pd"
