"""The part of an explanation that leads to the Basel I and standardised weights."""

from sme_impact.schemas.rules.credit import Mortgage
from sme_impact.transforms.explain.lines import Lines, blended


def explain_basel1(lines: Lines) -> None:
    lines.part = "basel1"
    lines.chosen("ccf_basel1")
    lines.show("ead_basel1", "drawn + ccf_basel1 × undrawn")
    if "basel1.fully_secured" in lines.keys("rw_basel1"):
        lines.show(
            "rw_basel1", _within_value(lines, "ead_basel1", "basel1.residential", "basel1.other")
        )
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
    lines.show("sa_weight", *_secured(lines))
    if row["supporting_factor_sa"] == row["supporting_factor"]:
        lines.show("rw_sa", "sa_weight × supporting_factor")
    else:
        lines.show("rw_sa", "sa_weight", "Subordinated debt gets no supporting factor")
    lines.show("rwa_sa", "rw_sa × ead_sa")


def carry(lines: Lines, approach: str, simpler: str, why: str) -> None:
    """An approach that takes the figures of a simpler one."""
    lines.show(f"ead_{approach}", f"ead_{simpler}")
    lines.show(f"rw_{approach}", f"rw_{simpler}", why)
    lines.show(f"rwa_{approach}", f"rw_{approach} × ead_{approach}")


def _within_value(lines: Lines, ead: str, secured: str, rest: str) -> str:
    value = lines.row["property_value"]
    if value is None or value >= lines.row[ead]:
        return rest if value == 0 else secured
    return blended(f"property_value / {ead}", secured, rest)


def _secured(lines: Lines) -> tuple[str, str]:
    """The formula and the note of the weight once property counts."""
    row, keys = lines.row, lines.keys("sa_weight")
    weights = [key for key in keys if key.endswith((".weight", ".band_weights", ".default"))]
    if not weights:
        return "unsecured_weight", "The property earns no relief" if keys else ""
    key = weights[0]
    kind = key.partition(".")[0]
    rule: Mortgage = lines.rules.figure(kind)
    method = rule.method if not row["default_sa"] else "split" if rule.default_split else "flat"
    if method == "flat" and rule.fully_secured:
        return _within_value(lines, "ead_sa", key, "unsecured_weight"), ""
    if method == "bands":
        ltv = (row["drawn"] + row["undrawn_used"]) / row["property_value"]
        return "", f"From {key}, at (drawn + undrawn) / property_value = {ltv:.6g}"
    if method == "split" and row["ead_sa"] > 0:
        share = f"min({kind}.ltv × property_value / ead_sa, 1)"
        return blended(share, key, "unsecured_weight"), ""
    return f"min({key}, unsecured_weight)" if method == "whole" else key, ""
