"""For the brief: what could move a reform's answer, in plain words, and by how much.

The amounts are of capital. For loans that rest on an assumption, it is the change that falls on
them, up or down. For loans that are left out, it is what they would add at the portfolio's rate.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import polars as pl
from polars import col

from sme_impact import data
from sme_impact.reports.wording import euros, percent
from sme_impact.schemas.analyses.impact import CLOSING
from sme_impact.schemas.outputs.manifest import Manifest
from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.capital.output_floor import floor_share
from sme_impact.transforms.exact import in_euros
from sme_impact.transforms.impact.tables import end_to_end, uses_irb
from sme_impact.transforms.summaries.relevance import has_flag

Caveat = tuple[str, float]


@dataclass(frozen=True, kw_only=True)
class Facts:
    manifest: Manifest
    ends: tuple[RuleSet, RuleSet]
    steps: pl.DataFrame  # Over all banks.
    flags: pl.DataFrame  # Those of `Tally`.
    credit: Mapping[str, pl.DataFrame]
    has_cover: bool
    has_banks: bool


def ranked(facts: Facts) -> list[Caveat]:
    found = [*_of_loans(facts), *_of_rules(facts)]
    return sorted((each for each in found if each[1] >= 0.5), key=lambda each: -each[1])


def _of_loans(facts: Facts) -> Iterator[Caveat]:
    flags, manifest, ratio = in_euros(facts.flags), facts.manifest, facts.ends[1].capital.ratio
    exposure, moved = flags["exposure", "moved"].sum().row(0)
    if not exposure:
        return
    alike = defaultdict(list)
    for flag, words in data.load("caveats").items():
        if flag != "assumed_oecd" or not all(rules.sa for rules in facts.ends):
            alike[words].append(has_flag(col("bits"), flag))
    for words, tests in alike.items():
        part, on_them = flags.filter(pl.any_horizontal(tests))["exposure", "moved"].sum().row(0)
        share = percent(part / exposure, 0) if part >= 0.01 * exposure else "under 1%"
        yield f"For {share} of the loans by amount, the banks gave no {words}.", ratio * on_them
    if not facts.has_cover and any(rules.figure("mitigation.method") for rules in facts.ends):
        yield (
            "The banks gave no guarantees or collateral, though most such loans have some.",
            ratio * moved,
        )
    unweighed = (in_euros(sums).filter(segment="out_of_scope") for sums in facts.credit.values())
    left_out = {
        "were faulty in the banks' files": float(manifest.drawn.rejected),
        "were set aside on purpose": sum(row.drawn or 0 for row in manifest.set_aside_by_layouts),
        "have no weight under these rules": max(
            float(each["exposure"].sum()) for each in unweighed
        ),
    }
    for why, amount in left_out.items():
        yield (
            f"Loans of {euros(amount)} {why}, and are left out.",
            ratio * moved * amount / exposure,
        )


def _of_rules(facts: Facts) -> Iterator[Caveat]:
    ends, closing = end_to_end(facts.steps, "approach"), facts.ends[1]
    changes = dict(ends.select("approach", "difference").rows())
    if not facts.manifest.actual:
        text = "It is not known which banks use their own models, so the answer is a range."
        yield text, max(changes.values()) - min(changes.values())
    if not uses_irb(facts.steps):
        return
    modelled = ends["approach"][0] if facts.manifest.actual else "irb_a"
    if len({rules.irb.covers_el for rules in facts.ends if rules.irb}) > 1:
        step = facts.steps.filter(approach=modelled, step="irb_formulas")["capital"].sum()
        text = "On one side capital covers expected losses, and on the other provisions do."
        yield text, abs(float(step))
    if share := floor_share(closing, None):
        after = dict(facts.steps.filter(step=CLOSING).select("approach", "capital").rows())
        shown = (
            "It shows in the whole banks' figures" if facts.has_banks else "No figure here has it"
        )
        text = f"The output floor acts on a whole bank, and may take back part of a fall. {shown}."
        yield text, share * after["sa"] - after[modelled]
