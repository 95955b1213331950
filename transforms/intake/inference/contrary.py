"""What a register's unread columns say against our reading: defaults, equity, persons, cover."""

import re
from collections.abc import Iterator, Mapping, Sequence

from sme_impact.schemas.inputs.layout import Value, toml_key
from sme_impact.schemas.inputs.ratings import AGENCY_STEPS
from sme_impact.schemas.inputs.reading import Plan
from sme_impact.schemas.inputs.register import REGISTER
from sme_impact.transforms.intake.doubts import Doubt, kind_settings, setting
from sme_impact.transforms.intake.headers import quoted
from sme_impact.transforms.intake.inference.unread import Unread
from sme_impact.transforms.validation.conditions import ANY, meets
from sme_impact.transforms.validation.dates import DAY_FIRST, MONTH_FIRST, is_null_date, parse_date
from sme_impact.transforms.validation.spellings import (
    is_bad_status,
    is_no_loan,
    likely_code,
    other_exposure,
    speaks_of,
    sure_code,
)
from sme_impact.transforms.validation.words import flag_of, spaced

# What is assumed of a row where the file has no such column.
_ASSUMED = {"counterparty_type": "firm", "product": "loan", "seniority": "senior"}
# To miss one of these changes no weight, or its cells raise a doubt of their own.
_HARMLESS = (
    *("exposure_id", "guarantor_id", "rating", "reported_rwa", "margin"),
    *("currency", "defaulted", "as_of", "stage", "days_past_due"),
    *("origination_pd", "interest_rate", "repayment", "hqla_level"),
)
_CLASSING = ("asset_kind", "specialised")
_COVER = {
    "property": ("property_value",),
    "collateral": ("collateral_value", "property_value"),
    "guarantee": ("guaranteed_amount", "guaranteed_share"),
}
_FIGURE = re.compile(r"\W*\d[\d\W_e]*(EUR)?")


def contrary_doubts(
    plan: Plan, unread: Sequence[Unread], hints: Mapping[str, str], *, has_protections: bool
) -> Iterator[Doubt]:
    """`hints` has the column that each header resembles."""
    asked = set()  # Only one of their columns can be each of ours.
    for column in (each for each in unread if each.cells):
        yield from _of_other_exposures(plan, column)
        if not (name := _as_staging(plan, column)):
            yield from _of_assumptions(plan, column)
            name = None if has_protections else _as_cover(plan, column)
        if not name and _bears_out(column, hints.get(column.header)):
            name = hints[column.header]
        if name and name not in asked:
            asked.add(name)
            text = f"may be {name}, which would count as absent: it has {quoted(column.cells[:2])}."
            yield column.doubt(text, setting("columns", name, column.header))


def _of_other_exposures(plan: Plan, column: Unread) -> Iterator[Doubt]:
    header = column.header
    if not column.has_codes or speaks_of(header, "other_subject", "industry"):
        return
    if is_flag := speaks_of(header, "specialised", "no_loan"):
        said = (cell for cell in column.cells if meets(cell, ANY))
        cells = [cell for cell in said if not speaks_of(cell, "negation", "nobody")]
    else:
        cells = [cell for cell in column.cells if is_no_loan(cell)]
        is_sure = any(speaks_of(cell, "specialised", "no_loan") for cell in cells)
        cells += [cell for cell in column.cells if cell not in cells and _spells_a_kind(cell)]
        if cells and not (is_sure or _is_of_kinds(column, "product")):
            return
    answered = plan.when.get(str(column.place), {})
    kinds = {
        cell: other_exposure(cell) or (other_exposure(header) if is_flag else {})
        for cell in cells
        if not any(meets(cell, key) and {*case} & {*_CLASSING} for key, case in answered.items())
    }
    # Where a column of ours already says what each row is, this one only repeats it.
    kinds = {cell: kind for cell, kind in kinds.items() if not _is_given(plan, kind)}
    if kinds:
        yield column.doubt(
            f"has {quoted([*kinds], most=5)}, which would be weighed as plain loans.",
            *kind_settings(header, kinds, plan),
        )


def _spells_a_kind(cell: str) -> bool:
    """Such as "Cash" or "Premises". A short code, such as OF, may be anything."""
    codes = {sure_code(cell, name, REGISTER[name]) for name in _CLASSING}
    return len(cell) > 3 and bool(codes - {None, "loan"})


def _is_given(plan: Plan, kind: Mapping[str, str]) -> bool:
    return all(name in plan.fields and plan.fields[name].place for name in kind or ["specialised"])


def _of_assumptions(plan: Plan, column: Unread) -> Iterator[Doubt]:
    """Rows that it shows not to be what we would assume: performing, senior loans to firms."""
    implied: dict[str, dict[str, Value]] = {}
    cases = plan.when.get(str(column.place), {})
    for name, condition, value in _implied(plan, column):
        cells = [cell for cell in column.cells if meets(cell, condition)]
        answered = [key for key, case in cases.items() if name in case]
        if any(not any(meets(cell, key) for key in answered) for cell in cells):
            implied.setdefault(condition, dict(cases.get(condition, {})))[name] = value
    if implied:
        names = dict.fromkeys(name for case in implied.values() for name in case)
        cells = [cell for cell in column.cells if any(meets(cell, key) for key in implied)]
        taken = " and ".join(f'"{_ASSUMED.get(name, "performing")}"' for name in names)
        table = f"when.{toml_key(column.header)}"
        yield column.doubt(
            f"has {quoted(cells[:3])}, whose rows would wrongly count as {taken}.",
            *(setting(table, condition, case) for condition, case in implied.items()),
        )


def _implied(plan: Plan, column: Unread) -> Iterator[tuple[str, str, Value]]:
    """Our column, a condition on the cells, and the value that it implies."""
    if _is_assumed(plan, "defaulted"):
        yield from (("defaulted", condition, True) for condition in _signs_of_default(column))
    if not column.has_codes or speaks_of(column.header, "other_subject", "purpose"):
        return
    for name in (name for name in _ASSUMED if _is_assumed(plan, name)):
        harmless = {None, _ASSUMED[name]}
        if not {"counterparty_type", "ccf"} & plan.fields.keys():
            harmless.add("revolving")  # It counts for individuals, and with a bank's own factor.
        codes = {cell: likely_code(cell, name, REGISTER[name]) for cell in column.cells}
        if set(codes.values()) - harmless and _is_of_kinds(column, name):
            yield from (
                (name, cell, code or "") for cell, code in codes.items() if code not in harmless
            )


def _is_assumed(plan: Plan, name: str) -> bool:
    """Whether neither a column gives it, nor a constant other than what we would assume."""
    constant = str(plan.layout.constants.get(name, _ASSUMED.get(name, False)))
    is_usual = constant == _ASSUMED.get(name) or flag_of(constant) is False
    is_read = name in plan.fields and plan.fields[name].place
    return is_usual and not is_read and name not in plan.layout.columns


def _is_of_kinds(column: Unread, name: str) -> bool:
    """Whether its header says that it lists such kinds, or most of its cells do."""
    if speaks_of(column.header, "industry"):  # An industry may be "Mortgages", not "Households".
        return name == "counterparty_type"
    codes = [likely_code(cell, name, REGISTER[name]) for cell in column.cells]
    known = sum(map(bool, codes)) + sum(is_no_loan(c) or _spells_a_kind(c) for c in column.cells)
    is_headed = name != "seniority" and speaks_of(column.header, "kinds")
    return is_headed or (any(codes) and known > len(codes) / 2)


def _signs_of_default(column: Unread) -> list[str]:
    """The conditions under which its cells show a default. CRR 178."""
    header, cells = column.header, column.cells
    if speaks_of(header, "no_event"):
        return []
    is_late = speaks_of(header, "late")
    is_over_90 = is_late and re.findall(r"\d+", header) in (["90"], ["91"])
    if is_late and not is_over_90 and speaks_of(header, "days", "months"):
        return ["> 90" if speaks_of(header, "days") else "> 3"]
    if speaks_of(header, "stage") and not speaks_of(header, "bad_debt"):
        if any(meets(cell, "> 4") for cell in cells):
            return []  # Those of a project, or of a workflow.
        return ["> 2", *filter(is_bad_status, (cell for cell in cells if "3" not in cell))]
    if spaced(header).removesuffix(" flag") in ("performing", "is performing"):
        return [cell for cell in cells if flag_of(cell) is False or is_bad_status(cell)]
    is_headed = is_over_90 or speaks_of(header, "default", "bad_debt", "write_off")
    takes_figures = is_over_90 or speaks_of(header, "date_or_amount", "write_off")
    if is_headed and all(
        _is_mark(cell) or (takes_figures and _FIGURE.fullmatch(cell)) for cell in cells
    ):
        return [ANY]
    if not column.has_codes or speaks_of(header, "other_subject", "industry", "purpose"):
        return []
    # A bare "default" may be a price list's.
    is_status = (
        is_headed or speaks_of(header, "status") or any(speaks_of(c, "sound") for c in cells)
    )
    bad = filter(is_bad_status, cells)
    return [cell for cell in bad if is_status or speaks_of(cell, "bad_debt", "write_off")]


def _is_mark(cell: str) -> bool:
    is_date = parse_date(cell, DAY_FIRST) or parse_date(cell, MONTH_FIRST) or is_null_date(cell)
    return bool(is_date) or flag_of(cell) is not None or cell.lower() == "x"


def _as_staging(plan: Plan, column: Unread) -> str | None:
    """`stage` or `days_past_due`, if this column may be it and shows a loan that is not sound."""
    header, cells = column.header, column.cells
    if speaks_of(header, "no_event") or str(column.place) in plan.when:
        return None
    is_days = speaks_of(header, "late") and speaks_of(header, "days")
    if speaks_of(header, "stage"):
        stages = {sure_code(cell, "stage", REGISTER["stage"]) for cell in cells}
        name, shows = "stage", None not in stages and stages != {"1"}
    elif is_days and all(cell.isdecimal() for cell in cells):
        name, shows = "days_past_due", any(meets(cell, "> 30") for cell in cells)
    else:
        return None
    return name if shows and name not in {*plan.fields, *plan.layout.columns} else None


def _as_cover(plan: Plan, column: Unread) -> str | None:
    """The column that gives the size of a protection, if this one may be it."""
    topic = next((each for each in _COVER if speaks_of(column.header, each)), None)
    if not topic or speaks_of(column.header, "aside", "identifier"):
        return None
    figures = list(filter(_FIGURE.fullmatch, column.cells))
    if {*_COVER[topic]} & {*plan.fields, *plan.layout.columns} or 2 * len(figures) <= len(
        column.cells
    ):
        return None
    is_large = any(re.search(r"[1-9]\d{3}|[1-9]\W\d{3}(?!\d)", each) for each in figures)
    if is_large and "%" not in column.header + figures[0]:
        return _COVER[topic][0]
    is_share = any(re.search(r"[1-9]\d|0[.,]\d*[1-9]", each) for each in figures)
    return "guaranteed_share" if topic == "guarantee" and is_share else None


def _bears_out(column: Unread, name: str | None) -> bool:
    """Whether its cells agree with a header that is close to one of ours."""
    if not name or name in (*_HARMLESS, *_ASSUMED) or speaks_of(column.header, "aside"):
        return False
    ours, cells = REGISTER[name], column.cells
    if ours.kind == "choice":
        return 2 * sum(bool(sure_code(cell, name, ours)) for cell in cells) > len(cells)
    if name.endswith("_rating"):
        return 2 * sum(cell in AGENCY_STEPS for cell in cells) > len(cells)
    is_code = ours.kind != "text" and speaks_of(column.header, "identifier")
    return not is_code and any(meets(cell, ANY) for cell in cells)
