"""The part of an explanation that leads to the Basel I and standardised weights."""

from sme_impact.schemas.rules.credit import Mortgage
from sme_impact.transforms.explain.lines import Lines, blended, explain_share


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

    whose = "external_rating" if row["external_rating"] else "the grade"
    lines.show("step", note=f"The credit quality step of {whose}")
    lines.show("country_step", note="The credit quality step of sovereign_rating")
    if "sa.sovereign_floor" in lines.keys("unsecured_weight"):
        lines.rule("sovereign.rated")
        lines.show("unsecured_weight", note="Its country's, in sovereign.rated", basis="floored")
    else:
        lines.chosen("unsecured_weight")
    _explain_property(lines)
    if row["supporting_factor_sa"] == row["supporting_factor"]:
        lines.show("rw_sa", "sa_weight × supporting_factor")
    else:
        lines.show("rw_sa", "sa_weight", "Its class gets no supporting factor")
    lines.show("rwa_sa", "rw_sa × ead_sa")


def carry(lines: Lines, approach: str, simpler: str, why: str) -> None:
    """An approach that takes the figures of a simpler one."""
    lines.show(f"ead_{approach}", f"ead_{simpler}")
    lines.show(f"rw_{approach}", f"rw_{simpler}", why)
    lines.show(f"rwa_{approach}", f"rw_{approach} × ead_{approach}")


def _explain_property(lines: Lines) -> None:
    row, keys = lines.row, lines.keys("secured_weight")
    if row["secured_weight"] is None:
        lines.rule(*keys)
        lines.show("sa_weight", "unsecured_weight", "The property earns no relief" * bool(keys))
        return
    section = keys[0].partition(".")[0]
    rule: Mortgage = lines.rules.figure(section)
    if keys[0].endswith("band_weights"):
        ltv = row["ltv_amount"] / row["value_used"]
        lines.show("secured_weight", note=f"From {keys[0]}, at a loan-to-value of {ltv:.6g}")
    else:
        lower = rule.method == "whole" and not row["default_sa"]
        lines.show("secured_weight", f"min({keys[0]}, unsecured_weight)" if lower else keys[0])
    split = rule.default_split if row["default_sa"] else rule.method == "split"
    explain_share(
        lines, "secured_share_sa", f"{section}.ltv × " * split + "property_value / ead_sa"
    )
    lines.show("sa_weight", blended("secured_share_sa", "secured_weight", "unsecured_weight"))
