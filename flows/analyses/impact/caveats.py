"""What could change an impact study's conclusion."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.wording import Note, counted, joined, percent
from sme_impact.schemas.outputs.results import FLAGS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.impact.reform import Step
from sme_impact.transforms.impact.tables import flagged_shares

# These say what the law did to a loan. The other flags say what we did not know.
_OF_THE_LAW = ("pd_floored", "lgd_floored", "irb_a_barred", "not_granular", "default_spread")
_MATERIAL = 0.05


def about_loans(run: StoredRun, flags: pl.DataFrame) -> Iterator[Note]:
    """What the register leaves out or leaves open."""
    if not run.manifest.actual:
        yield Note(
            "The run was given no approaches, so SA, IRB-F and IRB-A are what-ifs and none need be "
            "a bank's own. Give `run` a column approach, or --banks"
        )
    if "cover" not in run.files or run.table("cover").is_empty():
        yield Note("The register gives no guarantees or collateral, so capital may be overstated")
    if rejected := run.manifest.rows.rejected:
        yield Note(f"The run rejected {counted(int(rejected), 'row')}, which no figure includes")
    for flag, share in flagged_shares(flags).items():
        if share >= _MATERIAL and flag not in _OF_THE_LAW:
            meaning = FLAGS[flag]
            yield Note(f"On {percent(share, 0)} of the exposure, {meaning[0].lower()}{meaning[1:]}")


def about_rules(
    opening: RuleSet, closing: RuleSet, steps: Sequence[Step], at: date | None, has_banks: bool
) -> Iterator[Note]:
    """What the two rule sets leave out of the comparison."""
    if not steps:
        yield Note("The two rule sets have the same figures")
    if any(
        rules.loan_transitions(at) != rules.loan_transitions(None) for rules in (opening, closing)
    ):
        yield Note(
            f"At {at} conversion factors are still in transition. A later --rules-date gives the "
            "full effect"
        )
    if opening.irb and closing.irb and opening.irb.covers_el != closing.irb.covers_el:
        with_el = opening if opening.irb.covers_el else closing
        yield Note(
            f"IRB capital covers expected loss under {with_el.name} alone. The other leaves it to "
            "provisions, so the step “IRB formulas” is partly a change of basis"
        )
    unseen = [step.provision.title.lower() for step in steps if step.provision.level == "bank"]
    if unseen and not has_banks:
        yield Note(f"The reform also changes {joined(unseen)}, which need a banks file: --banks")
    if dependent := [step.provision.title for step in steps if not step.alone]:
        yield Note(f"These have no meaning alone, and show only in sequence: {joined(dependent)}")
    yield Note("The books stand still: no bank is assumed to change its lending or its models")
