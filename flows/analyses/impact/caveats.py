"""What could change an impact study's conclusion, and nothing that cannot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.wording import Note, counted, joined, percent
from sme_impact.schemas.analyses.impact import CLOSING, OPENING
from sme_impact.schemas.outputs.results import FLAGS
from sme_impact.transforms.impact.reform import ReformStep
from sme_impact.transforms.impact.tables import flagged_shares, moving_steps, uses_irb
from sme_impact.transforms.impact.tally import Tally
from sme_impact.transforms.weigh import Context

# These say what the law did to a loan. The other flags say what we did not know.
_OF_THE_LAW = ("pd_floored", "lgd_floored", "irb_a_barred", "not_granular", "default_spread")
_MATERIAL = 0.05


@dataclass(frozen=True)
class Study:
    """`table` is the portfolio's steps over all banks, and `steps` include those on whole banks."""

    run: StoredRun
    contexts: Mapping[str, Context]
    steps: Sequence[ReformStep]
    tallies: Sequence[Tally]
    table: pl.DataFrame

    def about_loans(self) -> Iterator[Note]:
        """What the register leaves out or leaves open."""
        run, ends = self.run, [self.contexts[side].rules for side in (OPENING, CLOSING)]
        if not run.manifest.actual and any(rules.irb for rules in ends):
            yield Note(
                "The run was given no approaches, so SA, IRB-F and IRB-A are what-ifs and none "
                "need be a bank's own. Give `run` a column approach, or --banks"
            )
        uncovered = "cover" not in run.files or run.table("cover").is_empty()
        if uncovered and any(rules.figure("mitigation.method") for rules in ends):
            yield Note(
                "The register gives no guarantees or collateral, so capital may be overstated"
            )
        if rejected := run.manifest.rows.rejected:
            yield Note(
                f"The run rejected {counted(int(rejected), 'row')}, which no figure includes"
            )
        shares = flagged_shares(pl.concat(each.flags for each in self.tallies))
        if all(rules.sa for rules in ends):  # It sets only Basel I's weights.
            shares.pop("assumed_oecd", None)
        for flag, share in shares.items():
            if share >= _MATERIAL and flag not in _OF_THE_LAW:
                meaning = FLAGS[flag][0].lower() + FLAGS[flag][1:]
                yield Note(f"On {percent(share, 0)} of the exposure, {meaning}")

    def about_rules(self, has_banks: bool) -> Iterator[Note]:
        """What the two rule sets leave out of the comparison."""
        opening, closing = (self.contexts[side].rules for side in (OPENING, CLOSING))
        moving, in_irb = moving_steps(self.table), uses_irb(self.table)
        if not self.steps:
            yield Note("The two rule sets have the same figures")
        if any(each.in_transition for each in self.tallies):
            yield Note(
                f"At {self.contexts[CLOSING].transitions_at} conversion factors are still in "
                "transition. A later --rules-date gives the full effect"
            )
        covered = [rules.irb.covers_el for rules in (opening, closing) if rules.irb]
        if in_irb and len(set(covered)) > 1:
            yield Note(
                f"IRB capital covers expected loss only {'before' if covered[0] else 'after'} the "
                "reform. The other side leaves it to provisions, so the step “IRB formulas” is "
                "partly a change of basis"
            )
        unseen = [
            step.measure.title.lower()
            for step in self.steps
            if step.measure.level == "bank" and (in_irb or step.name != "output_floor")
        ]
        if unseen and not has_banks:
            yield Note(
                f"The reform also changes {joined(unseen)}. That shows only with --banks, and all "
                "the figures that both rule sets need"
            )
        if dependent := [s.measure.title for s in self.steps if s.name in moving and not s.alone]:
            yield Note(
                f"These have no meaning alone, and show only in sequence: {joined(dependent)}"
            )
        if moving:
            yield Note(
                "The books stand still: no bank is assumed to change its lending or its models"
            )
