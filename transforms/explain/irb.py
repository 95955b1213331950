"""The part of an explanation that leads to the two IRB weights."""

from collections.abc import Mapping

from sme_impact.schemas.inputs.ratings import DEFAULT_SCALE, RatingScale
from sme_impact.schemas.outputs.results import APPROACHES
from sme_impact.transforms.explain.lines import Lines, blended, explain_share
from sme_impact.transforms.explain.standardised import carry

_WCDR = "N((G(pd_used) + sqrt(correlation) × G(irb.confidence)) / sqrt(1 − correlation))"


def explain_irb(lines: Lines, scales: Mapping[str, RatingScale]) -> None:
    if lines.row["table_weight"] is not None:
        _explain_table(lines)
        return
    if not lines.row["modelled"]:
        why = (
            "It has no PD, or weighs 0% by law"
            if lines.row["is_debt"]
            else "IRB has no weight of its own for it"
        )
        why = why if lines.rules.irb else f"{lines.rules.name} has no IRB"
        for lines.part in APPROACHES[1:]:
            carry(lines, lines.part, "sa", why)
        return
    lines.part = "irb"
    if lines.row["irb_a_barred"]:
        lines.show("irb_a_barred", note="IRB-F stands in for IRB-A")
    _explain_pd(lines, scales)
    if lines.row["by_formula"]:
        lines.show("correlation", _correlation(lines.keys("correlation")))
        lines.show("wcdr", _WCDR, "The worst-case default rate")
        lines.show("maturity_slope", "(irb.b_intercept − irb.b_slope × ln(pd_used))^2")
    _explain_conversion(lines)
    if lines.row["effective_lgd"] is not None:
        lines.show("supervisory_lgd", "effective_lgd", basis="given")
    elif lines.keys("supervisory_lgd"):
        lines.show("supervisory_lgd", _partly_secured(lines, "supervisory_lgd", "irb_f"))
    _explain_own_lgd(lines)
    _explain_maturity(lines)
    lines.chosen("scaling")
    lines.rule("irb.covers_el")
    if lines.row["by_formula"]:
        lines.show("el_deducted", note="The share of expected loss that the weight leaves out")
    if lines.row["dilution_weight"]:
        _explain_dilution(lines)
    for lines.part in APPROACHES[1:]:
        _explain_weight(lines, lines.part)


def _explain_table(lines: Lines) -> None:
    lines.part, row = "irb", lines.row
    keys = lines.keys("table_weight")
    if "irb.scales_tables" in keys:
        lines.rule("irb.scaling")
        lines.show("table_weight", note=f"Follows from {keys[0]}, times irb.scaling")
    elif "equity.takes_prior" in keys:
        lines.show("table_weight", "prior_weight", basis="given")
    elif keys:
        lines.chosen("table_weight")
    else:
        lines.show("table_weight", "unsecured_weight")
    lines.chosen("table_loss")
    if row["slotted"]:
        lines.chosen("supervisory_ccf")
    for lines.part in APPROACHES[1:]:
        ead = f"ead_{lines.part}"
        lines.show(ead, "drawn + supervisory_ccf × undrawn" if row["slotted"] else "ead_sa")
        lines.show(f"rw_{lines.part}", "table_weight × supporting_factor")
        lines.show(f"rwa_{lines.part}", f"rw_{lines.part} × {ead}")
        lines.show(f"el_{lines.part}", f"table_loss × {ead}")


def _explain_dilution(lines: Lines) -> None:
    lines.show("dilution_pd", "max(dilution_el, irb.pd_floor)")
    lines.chosen("dilution_lgd")
    lines.show("dilution_correlation", _correlation([]).replace("pd_used", "dilution_pd"))
    worst = _WCDR.replace("pd_used", "dilution_pd").replace("correlation", "dilution_correlation")
    expected = "" if lines.rules.covers_expected_loss else " − dilution_pd"
    formula = f"12.5 × dilution_lgd × ({worst}{expected}) × irb.scaling"
    lines.show("dilution_weight", formula, "The corporate formula, at one year")
    lines.show("dilution_loss", "dilution_pd × dilution_lgd")


def _explain_pd(lines: Lines, scales: Mapping[str, RatingScale]) -> None:
    row, basis = lines.row, "given"
    if row["in_default"]:
        basis = "computed"
        lines.show("pd_given", note="In default")
    elif row["pd"] is not None:
        lines.show("pd_given", "pd", basis=basis)
    elif row["pool_lgd"] is not None:
        basis = "computed"
        lines.show("pool_lgd", note="The LGD of purchased receivables that have no PD")
        lines.show("pd_given", "min(pool_el / pool_lgd, 1)")
    else:
        scale = scales[row["rating_scale"] or DEFAULT_SCALE]
        note = f"The PD of its grade on the scale {scale.name}"
        lines.put("pd_given", row["pd_given"], basis, note=note, source=scale.source)
    lines.chosen("pd_floor")
    lines.bounded("pd_used", row["pd_given"], "max(pd_given, pd_floor)", basis)


def _correlation(keys: list[str]) -> str:
    for fixed in ("correlation.mortgage", "correlation.revolving"):
        if fixed in keys:
            return fixed
    curve = "correlation.retail" if "correlation.retail_min" in keys else "correlation.corporate"
    fall = f"(1 − exp(−{curve}_decay × pd_used)) / (1 − exp(−{curve}_decay))"
    formula = f"{curve}_max − ({curve}_max − {curve}_min) × {fall}"
    if "correlation.size_relief" in keys:
        low, high = "correlation.size_min", "correlation.size_max"
        size = f"(max(turnover_used, {low}) − {low}) / ({high} − {low})"
        formula += f" − correlation.size_relief × (1 − {size})"
    return f"({formula}) × correlation.financial" if "correlation.financial" in keys else formula


def _explain_conversion(lines: Lines) -> None:
    row, keys = lines.row, lines.keys("ccf_irb_a")
    lines.chosen("supervisory_ccf")
    if keys:
        floored = "irb.own_ccf_floor" in keys
        formula = "max(ccf, irb.own_ccf_floor × ccf_sa)" if floored else "ccf"
        lines.bounded("ccf_irb_a", row["ccf"], formula, "given")
    elif "assumed_ccf" in row["flags"]:
        lines.show("ccf_irb_a", "supervisory_ccf", basis="assumed")
    else:
        unused = "" if row["ccf"] is None else "The bank's own ccf may not be used here"
        lines.show("ccf_irb_a", "supervisory_ccf", unused)
    lines.show("ead_irb_a", "drawn + ccf_irb_a × undrawn")
    factor = "ccf_irb_a" if row["irb_retail"] else "supervisory_ccf"
    lines.show("ead_irb_f", f"drawn + {factor} × undrawn")


def _partly_secured(lines: Lines, column: str, approach: str) -> str:
    """The formula of an LGD or a floor that is lower on the part secured on property."""
    unsecured, *others = lines.keys(column)
    if not others:
        return unsecured
    share, by_ead = f"secured_share_{approach}", lines.rules.figure("irb.cover_of") == "ead"
    claim = f"ead_{approach}" if by_ead else "(drawn + undrawn)"
    lines.rule(*others)
    explain_share(lines, share, f"property_value × (1 − irb.haircut) / irb.full_cover / {claim}")
    secured = min(others[0], unsecured, key=lines.rules.figure)
    return blended(share, secured, unsecured)


def _explain_own_lgd(lines: Lines) -> None:
    row = lines.row
    if row["irb_a_barred"]:
        return
    if row["effective_lgd"] is not None:
        lines.show("own_lgd", "effective_lgd", basis="given")
        return
    basis = "assumed" if row["lgd"] is None else "given"
    formula = lines.keys("lgd_given")[0] if row["lgd"] is None else "lgd"
    if lines.keys("lgd_floor"):
        floor = _partly_secured(lines, "lgd_floor", "irb_a")
        if lines.keys("floor_factor"):
            lines.chosen("floor_factor")
            floor = f"({floor}) × floor_factor"
        lines.show("lgd_floor", floor)
        formula = f"max({formula}, lgd_floor)"
    if row["lgd_add_on"]:
        lines.show("lgd_add_on", note="Lifts the bank's retail mortgages to the lowest average LGD")
        formula += " + lgd_add_on"
    lines.bounded("own_lgd", row["lgd_given"], formula, basis)


def _explain_maturity(lines: Lines) -> None:
    row = lines.row
    if lines.keys("maturity_used"):
        known = row["maturity"] is not None
        name, basis = ("maturity", "given") if known else ("assumptions.maturity", "assumed")
        given = row[name] if known else lines.rules.figure(name)
        formula = f"min(max({name}, irb.maturity_min), irb.maturity_max)"
        lines.bounded("maturity_used", given, formula, basis)
    else:
        lines.show("maturity_used", "irb.maturity")
    lines.show("maturity_irb_f", next(iter(lines.keys("maturity_irb_f")), "maturity_used"))


def _explain_weight(lines: Lines, approach: str) -> None:
    row, foundation = lines.row, approach == "irb_f"
    own = row["irb_retail"] if foundation else not row["irb_a_barred"]
    lgd, ead, k = (f"{name}_{approach}" for name in ("lgd", "ead", "k"))
    adjustment = f"maturity_adjustment_{approach}"
    lines.show(lgd, "own_lgd" if own else "supervisory_lgd")
    maturity = "maturity_irb_f" if foundation else "maturity_used"
    lines.at_least_0(
        adjustment, f"(1 + ({maturity} − 2.5) × maturity_slope) / (1 − 1.5 × maturity_slope)"
    )
    if row["by_formula"]:
        adjusted = "" if row[adjustment] is None else f" × {adjustment}"
        capital, loss = f"{lgd} × (wcdr − el_deducted × pd_used){adjusted}", f"pd_used × {lgd}"
    else:
        loss = "elbe" if own and row["elbe"] is not None else lgd
        capital = f"{lgd} − {loss}"
    note = "" if row["by_formula"] else "In default: the loss beyond the best estimate"
    lines.at_least_0(k, capital, note)
    weight = f"12.5 × {k} × scaling"
    if row["dilution_weight"]:  # Its capital comes off the exposure.
        left = "(1 − 0.08 × dilution_weight)"
        weight, loss = (
            f"({weight} × {left} + dilution_weight)",
            f"({loss} × {left} + dilution_loss)",
        )
    lines.show(f"rw_{approach}", f"{weight} × supporting_factor")
    lines.show(f"rwa_{approach}", f"rw_{approach} × {ead}")
    lines.show(f"el_{approach}", f"{loss} × {ead}")
