"""For the analyst: what could change an impact study's conclusion, and nothing that cannot."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import chain
from typing import Any

import polars as pl

from sme_impact.reports.wording import Note, counted, euros, joined, percent
from sme_impact.schemas.outputs.manifest import Manifest
from sme_impact.schemas.outputs.results import FLAGS
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.exact import in_euros
from sme_impact.transforms.impact.reform import ReformStep
from sme_impact.transforms.impact.tables import flagged_shares, moving_steps, uses_irb

# These say what the law did to a loan. The other flags say what we did not know.
_OF_THE_LAW = ("pd_floored", "lgd_floored", "irb_a_barred", "not_granular", "default_spread")
_MATERIAL = 0.05


def unweighed_in_words(credit: Mapping[str, pl.DataFrame]) -> str:
    """It heads the answer. `credit` has the tallies of all the assets, at either end."""
    sides = []
    for when, sums in zip(("before", "after"), map(in_euros, credit.values()), strict=True):
        if left_out := float(sums.filter(segment="out_of_scope")["exposure"].sum()):
            share = percent(left_out / float(sums["exposure"].sum()), 1)
            sides.append(f"{euros(left_out)} of exposure ({share}) {when} the reform")
    return f"The rules give no weight to {joined(sides)}, so the figures lack it." if sides else ""


def about_loans(
    manifest: Manifest, ends: Sequence[RuleSet], flags: pl.DataFrame, *, has_cover: bool
) -> Iterator[Note]:
    """What the register leaves out or leaves open. `flags` are those of `Tally`."""
    if not manifest.actual and any(rules.irb for rules in ends):
        yield Note(
            "The run was given no approaches, so SA, IRB-F and IRB-A are what-ifs and none "
            "need be a bank's own. Give `run` a column approach, or --banks"
        )
    if not has_cover and any(rules.figure("mitigation.method") for rules in ends):
        yield Note("The register gives no guarantees or collateral, so capital may be overstated")
    if rejected := manifest.rows.rejected:
        yield Note(f"The run rejected {counted(int(rejected), 'row')}, which no figure includes")
    if aside := manifest.set_aside_by_layouts:
        drawn = euros(sum(row.drawn or 0 for row in aside))
        yield Note(f"Exposures of {drawn} were set aside on purpose, and no figure includes them")
    shares = flagged_shares(flags)
    if all(rules.sa for rules in ends):  # It sets only Basel I's weights.
        shares.pop("assumed_oecd", None)
    for flag, share in shares.items():
        if share >= _MATERIAL and flag not in _OF_THE_LAW:
            meaning = FLAGS[flag][0].lower() + FLAGS[flag][1:]
            yield Note(f"On {percent(share, 0)} of the exposure, {meaning}")


def about_rules(
    ends: Sequence[RuleSet],
    steps: Sequence[ReformStep],
    table: pl.DataFrame,
    *,
    in_transition_at: date | None,
    has_banks: bool,
) -> Iterator[Note]:
    """What the comparison leaves out. `table` has the steps over all banks."""
    moving, in_irb = moving_steps(table), uses_irb(table)
    if not steps and not moving:
        yield Note("The two rule sets have the same figures")
    if in_transition_at:
        yield Note(
            f"At {in_transition_at} some figures of the rules are still in transition. A later "
            "--rules-date gives the full effect"
        )
    covered = [rules.irb.covers_el for rules in ends if rules.irb]
    if in_irb and len(set(covered)) > 1:
        yield Note(
            f"IRB capital covers expected loss only {'before' if covered[0] else 'after'} the "
            "reform. The other side leaves it to provisions, so the step “IRB formulas” is "
            "partly a change of basis"
        )
    unseen = [
        step.measure.title.lower()
        for step in steps
        if step.measure.level == "bank" and (in_irb or step.name != "output_floor")
    ]
    if unseen and not has_banks:
        yield Note(
            f"The reform also changes {joined(unseen)}. That shows only with --banks, and all "
            "the figures that both rule sets need"
        )
    if any(step.measure.level == "liquidity" for step in steps):
        yield Note("The rules on liquidity change too. That moves no capital: see `liquidity`")
    if dependent := [s.measure.title for s in steps if s.name in moving and not s.alone]:
        yield Note(f"These have no meaning alone, and show only in sequence: {joined(dependent)}")
    if moving:
        yield Note("The books stand still: no bank is assumed to change its lending or its models")


def about_scheme(eligible: pl.DataFrame) -> Iterator[Note]:
    if eligible.height and (amount := float(eligible["without_pd"].sum())):
        yield Note(f"{euros(amount)} of the eligible loans has no PD, and adds no expected loss")


def of_all_reforms(abouts: Sequence[Mapping[str, Any]]) -> list[Note]:
    """Each once. One that holds for only some reforms gives their places in the list."""
    each = [[Note(text, list(names), noun) for text, names, noun in a["notes"]] for a in abouts]
    found: list[Note] = []
    for note in chain.from_iterable(each):
        places = [str(place) for place, notes in enumerate(each, 1) if note in notes]
        which = (
            f"Reform{'s' * (len(places) > 1)} {joined(places)}: " if len(places) < len(each) else ""
        )
        if (placed := note._replace(text=which + note.text)) not in found:
            found.append(placed)
    return found
