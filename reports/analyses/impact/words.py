"""A reform and its measures, for a reader who knows none of our codes."""

from collections.abc import Mapping
from typing import Any

from sme_impact.reports.wording import joined, listed
from sme_impact.schemas.analyses.impact import PORTFOLIOS, SCHEME, SCOPE, load_measures
from sme_impact.schemas.rules.words import words_of

About = Mapping[str, Any]  # Of one reform.

TERMS = {
    "SME": "An SME is a small or medium enterprise.",
    "CRR": "CRR is the Capital Requirements Regulation of the European Union (EU); CRR3 amends it.",
    "models": "A bank with foundation models estimates each borrower's chance of default, and one "
    "with advanced models also the loss. Others take the law's standard weights.",
    "output floor": "The output floor keeps a bank's requirement above a share of what standard "
    "weights would give.",
}
_STANDARD_STEPS = ("sa_weights", "property")
_OTHER_STEPS = {SCOPE: "Loans that only one side weighs", SCHEME: "State guarantee"}


def _lowered(text: str) -> str:
    return text if text.startswith("Basel") else text[:1].lower() + text[1:]


def measure_name(step: str) -> str:
    return _OTHER_STEPS.get(step) or load_measures()[step].plain


def in_sentence(step: str) -> str:
    is_subject = step not in _OTHER_STEPS and load_measures()[step].is_subject
    return f"the {'treatment of ' * is_subject}{_lowered(measure_name(step))}"


def reform_in_words(about: About) -> str:
    """As the subject of a sentence: moving from these rules to those."""
    old, new = (words_of(about[side]["rules"]).name for side in ("from", "to"))
    changed = joined([in_sentence(step) for step in about["figures"]] or ["some figures"])
    is_changed = about["to"]["overrides"] not in ({}, about["from"]["overrides"])
    if old != new or (about["from"]["overrides"] and not about["to"]["overrides"]):
        parts = [f"moving from {old} to {new}{f' with a change to {changed}' * is_changed}"]
    else:
        parts = [f"changing {changed} in {old}"] * is_changed
    if scheme := about["scheme"]:
        share = _share(scheme)
        under = f" under {old}" * (not parts)
        parts.append(f"a state guarantee of {share} of each loan{_slice(scheme['where'])}{under}")
    return ", with ".join(parts) + "," * (len(parts) > 1) or f"keeping {old}"


def portfolio_in_words(about: About) -> str:
    return PORTFOLIOS[about["portfolio"]] + _slice(about["where"])


def _slice(where: Mapping[str, list[str]]) -> str:
    values = {name: listed(of, " or ", most=3) for name, of in where.items()}
    at = f" at {values.pop('bank_id')}" if "bank_id" in values else ""
    tests = [f"{name.replace('_', ' ')} is {of}" for name, of in values.items()]
    return f"{at} whose {joined(tests)}" if tests else at


def _share(scheme: About) -> str:
    return f"{100 * round(scheme['share'], 3):g}%"


def question(about: About) -> str:
    against = portfolio_in_words(about)
    return f"What does {reform_in_words(about)} do to the capital held against {against}?"


def what_changes(about: About, step: str) -> str:
    """One sentence on the law. That of a change holds only from the rule set that it follows."""
    if step == SCOPE:
        return "The other side's rules give them no weight."
    if step == SCHEME:
        return (
            f"The state takes {_share(about['scheme'])} of a loan, and that part needs no capital."
        )
    measure, new = load_measures()[step], words_of(about["to"]["rules"])
    if figures := about["figures"].get(step):
        moves = [f"{_figure(before)} becomes {_figure(after)}" for before, after in figures[:2]]
        return f"{measure.about} Here the law's {joined(moves)}."
    is_next = new.follows == about["from"]["rules"] and not about["from"]["overrides"]
    said = new.changes.get(step, measure.about) if is_next else measure.about
    if about["brings_models"] and step in _STANDARD_STEPS:
        said += " This step counts for all banks, and models come after it."
    return said


def _figure(figure: object) -> str:
    if isinstance(figure, bool) or figure is None:
        return "yes" if figure else "none"
    return f"{figure:,.10g}" if isinstance(figure, int | float) else "a table"
