"""The part of an explanation that leads to the Basel I and standardised weights."""

from sme_impact.schemas.rules.credit import Mortgage
from sme_impact.transforms.credit.facts import MORTGAGES
from sme_impact.transforms.explain.lines import Lines, blended, explain_share

_MISMATCH = "max({0}, min({0} × sa.mismatch, sa.mismatch_cap))"
# How each rule that adjusts the weight of a row's class does so.
_ADJUSTED = {
    "infrastructure.factor": "class_weight × infrastructure.factor",
    "sa.mismatch": _MISMATCH.format("class_weight"),
    "covered_bond.unrated": "",
    "equity.prior_cap": "max(class_weight, min(prior_used, equity.prior_cap))",
    "equity.prior_until": "max(class_weight, prior_used)",
    "fund.third_party": "min(fund_weight × fund.third_party, class_weight)",
    "fund.fallback": "min(fund_weight, class_weight)",
    "other_items.lease_by_years": "class_weight / lease_years",
}


def explain_basel1(lines: Lines) -> None:
    lines.part = "basel1"
    lines.chosen("ccf_basel1")
    lines.show("ead_basel1", "drawn + ccf_basel1 × undrawn")
    if "basel1.residential" in lines.keys("rw_basel1"):
        explain_share(lines, "secured_share_basel1", "property_value / ead_basel1")
        weights = ("basel1.residential", "basel1.other")
        lines.show("rw_basel1", blended("secured_share_basel1", *weights))
    else:
        lines.chosen("rw_basel1")
    lines.show("rwa_basel1", "rw_basel1 × ead_basel1")


def explain_sa(lines: Lines) -> None:
    lines.part, row, sa = "sa", lines.row, lines.rules.sa
    if sa is None:
        carry(lines, "sa", "basel1", f"{lines.rules.name} has no standardised approach")
        return
    lines.chosen("ccf_sa")
    if sa.net_of_provisions and row["provisions"]:
        undrawn = "max(undrawn − max(provisions − drawn, 0), 0)"
        lines.show("ead_sa", f"max(drawn − provisions, 0) + ccf_sa × {undrawn}")
    else:
        lines.show("ead_sa", "drawn + ccf_sa × undrawn")

    whose = next((name for name in ("external_rating", "issuer_rating") if row[name]), "the grade")
    lines.show("step", note=f"The credit quality step of {whose}")
    lines.show("country_step", note="The credit quality step of sovereign_rating")
    _explain_unsecured(lines)
    _explain_property(lines)
    if row["supporting_factor_sa"] == row["supporting_factor"]:
        lines.show("rw_sa", "sa_weight × supporting_factor")
    elif row["supporting_factor_sa"] == 1:
        lines.show("rw_sa", "sa_weight", "Its class gets no supporting factor")
    else:
        lines.show(
            "supporting_factor_sa", note="In SA, only corporates get that for infrastructure"
        )
        lines.show("rw_sa", "sa_weight × supporting_factor_sa")
    lines.show("rwa_sa", "rw_sa × ead_sa")


def _explain_unsecured(lines: Lines) -> None:
    row, column = lines.row, "unsecured_weight"
    first, *later = lines.keys(column)
    adjusted = next((key for key in later if key in _ADJUSTED), None)
    if "sa.sovereign_floor" in later:
        lines.rule("sovereign.rated")
        lines.show(column, note="Its country's, in sovereign.rated", basis="floored")
    elif adjusted is None:
        lines.chosen(column)
    else:
        lines.chosen("class_weight", first)
        lines.show("lease_years", note="Its maturity to the nearest year, and at least 1")
        given = row["prior_weight"] is not None
        lines.show("prior_used", "prior_weight" * given, basis="given" if given else "assumed")
        if adjusted == "covered_bond.unrated":
            lines.show(
                column, note="Follows from covered_bond.unrated, by its issuer's class_weight"
            )
        else:
            is_kept = row["equity_kind"] == "strategic"
            lines.show(column, "prior_used" if is_kept else _ADJUSTED[adjusted])


def carry(lines: Lines, approach: str, simpler: str, why: str) -> None:
    """An approach that takes the figures of a simpler one."""
    lines.show(f"ead_{approach}", f"ead_{simpler}")
    lines.show(f"rw_{approach}", f"rw_{simpler}", why)
    lines.show(f"rwa_{approach}", f"rw_{approach} × ead_{approach}")


def _explain_property(lines: Lines) -> None:
    row = lines.row
    lines.show("properties_mortgaged", note="By the borrower, at this bank")
    kinds = [kind for kind in MORTGAGES if _explain_kind(lines, kind)]
    if not kinds:
        tried = any(lines.keys(f"{kind}_weight") for kind in MORTGAGES)
        lines.show("sa_weight", "unsecured_weight", "The property earns no relief" if tried else "")
    elif len(kinds) == 1:
        weight, share = f"{kinds[0]}_weight", f"{kinds[0]}_share"
        lines.show("sa_weight", blended(share, weight, "unsecured_weight"))
    else:
        first, second = sorted(kinds, key=lambda kind: row[f"{kind}_weight"])
        note = f"What the lighter {first} property leaves"
        lines.show(f"{second}_part", f"min({second}_share, 1 − {first}_share)", note)
        lines.show(
            "sa_weight",
            f"{first}_share × {first}_weight + {second}_part × {second}_weight"
            f" + (1 − {first}_share − {second}_part) × unsecured_weight",
        )


def _explain_kind(lines: Lines, kind: str) -> bool:
    """The weight and share of one kind of property, if it earns any."""
    row, column = lines.row, f"{kind}_weight"
    keys = [key for key in lines.keys(column) if not key.endswith(".junior")]
    if row[column] is None:
        lines.rule(*keys)
        return False
    section = keys[0].partition(".")[0]
    rule: Mortgage = lines.rules.figure(section)
    note = "It is let, but counts as the owner's own" if row[f"{kind}_as_own"] else ""
    if "sa.mismatch" in keys:
        lines.rule(*keys)
        lines.show(f"{column}_matched", note=f"From {keys[0]}")
        lines.show(column, _MISMATCH.format(f"{column}_matched"), note)
    elif keys[0].endswith("band_weights"):
        ltv = row["ltv_amount"] / row[f"{kind}_value"]
        liens = " before prior liens" if row["behind_liens"] else ""
        lines.show(column, note=f"From {keys[0]}, at a loan-to-value of {ltv:.6g}{liens}")
    elif row[column] < lines.rules.figure(keys[0]):
        lines.show(column, f"min({keys[0]}, unsecured_weight)", note)
    else:
        lines.show(column, keys[0], note)
    split = rule.default_split if row["default_sa"] else rule.method == "split"
    reach = f"{section}.ltv × property_value" if split else "property_value"
    explain_share(lines, f"{kind}_share", f"{reach} / ead_sa")
    return True
