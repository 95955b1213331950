"""One loan, from its line in the register to its three weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
from polars import col

from sme_impact.schemas.inputs.register import PROPERTY, REGISTER, SLOTS
from sme_impact.schemas.outputs.results import ACTUAL, APPROACHES, FLAGS, OF_ACTUAL
from sme_impact.transforms import weigh
from sme_impact.transforms.credit import borrowers
from sme_impact.transforms.credit.calculation import Calculation
from sme_impact.transforms.credit.facts import MORTGAGES, ON_HOME, READ_AS
from sme_impact.transforms.credit.retail import HOMES_IN_THE_LIMIT
from sme_impact.transforms.explain.cover import explain_cover
from sme_impact.transforms.explain.ecl import explain_ecl
from sme_impact.transforms.explain.irb import explain_irb
from sme_impact.transforms.explain.lines import Lines
from sme_impact.transforms.explain.standardised import explain_basel1, explain_sa
from sme_impact.transforms.projection.terms import loan_terms

_LISTED = 20
# What an empty cell is taken for, where that always counts.
_IF_EMPTY = READ_AS | {"undrawn": "undrawn_used"}


def explanation(
    party: pl.DataFrame,
    exposure_id: str,
    context: weigh.Context,
    estimating: Sequence[weigh.Context] = (),
) -> pl.DataFrame:
    """`party` has the stored results of the loan's whole borrower or group.

    With the contexts for `estimating` losses, its ECL is explained too.
    """
    own = party["exposure_id"] == exposure_id
    register = weigh.register_of(party)
    whole = weigh.with_facts(register, context)
    borrowers.total_borrowers(whole)
    totalled = register.with_columns(whole.rows.select(borrowers.BORROWER_TOTALS)).filter(own)
    totalled = _with_bank_figures(totalled, party.filter(own).row(0, named=True), context)
    calc = weigh.pre_crm(weigh.with_facts(totalled, context, citing=True))
    row, cited = calc.rows.row(0, named=True), calc.citations(0)
    splits = weigh.post_crm(calc)
    row["flags"] = calc.rows["flags"][0].to_list()
    pledged = [link for link in calc.links.to_dicts() if link["type"] in PROPERTY]
    row["one_first_lien"] = all(link["of_register"] and not link["liens"] for link in pledged)
    row["behind_liens"] = any(link["liens"] for link in pledged)
    for product in (f"{kind}_mortgage" for kind in MORTGAGES if row[f"{kind}_mortgage"]):
        row["product_used"] = product  # Its property may be all that says so.
    lines = Lines(row, context.rules, cited)

    _explain_loan(lines, context)
    _explain_borrower(lines, whole.rows)
    if row["segment"] == "outside":
        _explain_outside(lines)
    elif row["in_scope"]:
        explain_basel1(lines)
        explain_sa(lines)
        explain_irb(lines, context.scales)
    lines.rule(*(key for _, key in cited))  # No rule that was applied goes uncited.
    explain_cover(lines, calc, splits)
    if context.actual and row["in_scope"]:
        _explain_actual(lines, calc.rows.row(0, named=True))
    if estimating:
        explain_ecl(lines, loan_terms(party, estimating).filter(own))
    lines.part = "flags"
    for code in lines.row["flags"]:
        lines.put("flag", code, "computed", note=FLAGS[code])
    return lines.table()


def _explain_outside(lines: Lines) -> None:
    for lines.part in ("basel1", *APPROACHES):
        lines.show(
            f"rwa_{lines.part}", "reported_rwa", "We do not weigh it: it takes the bank's own"
        )


def _explain_actual(lines: Lines, weighed: Mapping[str, Any]) -> None:
    lines.part, approach = ACTUAL, weighed["approach_used"]
    for name in (name for name in OF_ACTUAL if weighed[name] is not None):
        lines.put(name, weighed[name], "computed", formula=name.replace(ACTUAL, approach))


def _with_bank_figures(
    rows: pl.DataFrame, stored: Mapping[str, Any], context: weigh.Context
) -> pl.DataFrame:
    """Two figures rest on the bank's whole book. They are read back, not added up again."""
    if not context.rules.needs_bank_totals:
        return rows
    granular = "not_granular" not in stored["flags"]
    calc = Calculation(rows.with_columns(granular=granular), context)
    borrowers.apply_granularity(calc)
    rows = calc.rows
    plain = weigh.risk_weights(rows, context).row(0, named=True)
    if plain.get("irb_mortgage") and (stored["lgd_irb_a"] or 0) > (plain["lgd_irb_a"] or 0):
        return rows.with_columns(lgd_add_on=stored["lgd_irb_a"] - plain["lgd_irb_a"])
    return rows


def _explain_loan(lines: Lines, context: weigh.Context) -> None:
    lines.part, row = "loan", lines.row
    lines.put("rules", context.rules.name, "rule", note=context.rules.title)
    if context.as_of:
        lines.put("as_of", str(context.as_of), "given", note="The reference date")
    if context.rules_date:
        lines.put("rules_date", str(context.rules_date), "given", note="The date for transitions")
    if context.rules.has_transitions and not context.transitions_at:
        lines.put("as_of", "none", "assumed", note="No reference date: transitions count as over")
    for name in ("file", "line", *REGISTER, "approach_used"):
        if name == "approach_used" and row["approach"]:
            continue
        if row[name] is not None:
            assumed = name == "approach_used" and row["assumed_approach"]
            lines.put(name, row[name], "assumed" if assumed else "given")
        elif name in _IF_EMPTY:
            lines.put(name, row[_IF_EMPTY[name]], "assumed")
    lines.show("exposure", "drawn + 0.5 × undrawn")
    if row["in_default"]:
        why = "It is marked so" if row["defaulted"] else "Its PD, or that of its grade, is 1"
        if row["slot"] == SLOTS[-1]:
            why = "It is in the last slot"
        if row["defaulted"] is None and row["stage"] in ("3", "poci"):
            why = "Its stage says so"
        elif row["defaulted"] is None and (row["days_past_due"] or 0) > 90:
            why = "It is over 90 days past due"
        if not row["own_default"]:
            why = "Another loan of its borrower is, and it is not retail"
        lines.show("in_default", note=why)


def _explain_borrower(lines: Lines, party: pl.DataFrame) -> None:
    lines.part, row = "borrower", lines.row
    if row["assumed_group"]:
        lines.show("group_used", note="Named by the borrower's other loans", basis="assumed")
    if row["segment"] == "out_of_scope":
        kind = f"{row['counterparty_used']}, {row['product_used']}"
        kind = row["asset_kind"] if row["kind_used"] != "loan" else kind
        kind = "specialised lending" if row["is_specialised"] else kind
        lines.show("segment", note=f"{lines.rules.name} does not treat this class ({kind})")
        return
    lines.rule(*lines.keys("segment"))
    if "retail.limit" in lines.keys("segment") and not row["pool_class"]:
        _list_loans(lines, party.filter(col("pool_class").is_null()))  # A pool counts alone.
    if row["turnover_used"] is not None:
        lines.show("turnover_used", note=_why_turnover(lines, party))
    lines.show("revolving_total", note="Its revolving lines at this bank, drawn or not")
    lines.show("segment", note=_why_segment(lines))
    if row["weighs_zero"] and not row["zero_weight"]:
        lines.show("weighs_zero", note="A state of the EU, in its own currency")
    of_sme = _sme_factor(lines)
    lines.rule(*lines.keys("sme_factor"))
    if lines.keys("supporting_factor"):
        lines.show("supporting_factor", " × ".join(filter(None, [of_sme, "infrastructure.factor"])))
    else:
        lines.show("supporting_factor", of_sme, _unsupported(lines))


def _why_turnover(lines: Lines, party: pl.DataFrame) -> str:
    if party["group_turnover"].count():
        return "The highest group_turnover among its loans"
    if lines.row["group_used"] and lines.rules.assumptions.group_turnover == "sum":
        return "The sum over the group's borrowers"
    highest = party.filter(turnover=lines.row["turnover_used"])["exposure_id"].min()
    return f"The highest among its loans: that of {highest!s}"


def _list_loans(lines: Lines, party: pl.DataFrame) -> None:
    row = lines.row
    if party.select(ON_HOME.any()).item():
        lines.rule(*HOMES_IN_THE_LIMIT)
    loans = party.sort(col("exposure_id") != row["exposure_id"], -col("counted"), "exposure_id")
    for loan in loans.head(_LISTED).iter_rows(named=True):
        amounts = f"{loan['drawn']:,.2f} drawn, {loan['undrawn_used']:,.2f} undrawn"
        lines.put("counted", loan["counted"], "computed", note=f"{loan['exposure_id']}: {amounts}")
    if rest := loans[_LISTED:].height:
        lines.put("counted", loans[_LISTED:]["counted"].sum(), "computed", note=f"{rest:,} more")
    whose = "group" if row["group_used"] else "borrower"
    lines.show("borrower_total", note=f"The sum over the {whose}'s loans at this bank")


def _why_segment(lines: Lines) -> str:
    row = lines.row
    if "retail.limit" not in lines.keys("segment"):
        if row["is_specialised"]:
            return "Specialised lending is never retail, nor lending to an SME"
        return "By its counterparty_type" if row["is_lent"] else "By its asset_kind"
    if row["managed_as"] == "corporate":
        return "Not retail: the bank manages it as corporate"
    if row["pool_class"]:
        test = "A pool, classed by its pool_class"
    elif row["is_retail"]:
        test = "Retail: borrower_total is within retail.limit"
    elif not row["granular"]:
        test = "Not retail: within retail.limit, but above retail.granularity_share of the book"
    elif row["within_limit"]:
        test = "Not retail: within retail.limit, but too large to be an SME"
    else:
        test = "Not retail: borrower_total is above retail.limit"
    reasons = [test]
    if row["counterparty_used"] == "individual":
        reasons.append("An individual is always retail in IRB")
    elif row["is_retail"] != row["irb_retail"]:
        irb = "loans on homes are left out whole" if row["granular"] else "no such test"
        irb = irb if row["irb_retail"] else "residential mortgages count too"
        reasons.append(f"In IRB it is {'' if row['irb_retail'] else 'not '}retail: {irb}")
    elif row["turnover_used"] is None:
        reasons.append("Its turnover is unknown")
    elif "sme.turnover" in lines.keys("segment"):
        reasons.append(f"By turnover_used, it is {'an' if row['is_sme'] else 'no'} SME")
    if row["segment"].endswith("_mortgage"):
        reasons.append("A mortgage is reported apart")
    return ". ".join(reasons)


def _sme_factor(lines: Lines) -> str:
    support = lines.rules.supporting_factor
    if not (support and lines.keys("sme_factor")):
        return ""
    base = "Drawn on its loans at this bank, without residential mortgages unless they are all"
    lines.show("supporting_base", note="Of its mean borrower" if lines.row["pool_class"] else base)
    below, above, threshold = (f"supporting_factor.{n}" for n in ("below", "above", "threshold"))
    if lines.row["supporting_base"] <= support.threshold:
        return below
    return f"({below} × {threshold} + {above} × (supporting_base − {threshold})) / supporting_base"


def _unsupported(lines: Lines) -> str:
    if not lines.rules.supporting_factor:
        return f"{lines.rules.name} has none"
    return "" if lines.keys("sme_factor") else "Only for performing SMEs of known turnover"
