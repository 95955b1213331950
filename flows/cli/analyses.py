"""A command for each declared analysis."""

from pathlib import Path
from typing import Any

import click

from sme_impact.flows.cli import options
from sme_impact.flows.cli.command import Command
from sme_impact.flows.cli.terminal import tell
from sme_impact.flows.registry import Entry
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Parameter, parameters_of

_OF_A_RUN = (Parameter.of("out", options.Out, options.RESULTS), Parameter.of("run", options.Run))
_APPROACHES = Parameter.of("all_approaches", options.AllApproaches, False)
_FORMAT = Parameter.of("format", options.Format, "table")


class AnalysisCommand(Command):
    """Until it is called, it is not imported, and only the names of its options are known."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        of_a_run = _OF_A_RUN if "run" in entry.parameters else ()
        self.shared = [*of_a_run, *[_APPROACHES] * entry.needs_run, _FORMAT]
        own = (Parameter(name) for name in entry.parameters if name != "run")
        super().__init__(entry.command, entry.help, self.answer, [*own, *self.shared])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        self.parameters = [*parameters_of(self.entry.load().work, but="run"), *self.shared]
        if "before" in self.entry.parameters:
            short = "Short for --before and --run."
            self.params.append(click.Argument(["runs"], nargs=-1, metavar="[RUN RUN]", help=short))
        return super().parse_args(ctx, args)

    def answer(
        self, format: str, out: Path | None = None, run: str | None = None, **given: Any
    ) -> None:
        from sme_impact.flows.analyses.declaration import opening
        from sme_impact.flows.cli.tables import print_blocks, print_notices, print_table
        from sme_impact.reports.blocks import Caveat
        from sme_impact.reports.in_use import in_use

        if runs := given.pop("runs", None):
            if len(runs) != 2 or run or given["before"]:
                raise UsageError("Name two runs, the opening one first, or use --before and --run.")
            given["before"], run = runs
        analysis, every = self.entry.load(), given.pop("all_approaches", True)
        if out:
            from sme_impact.flows.warehouse.dates.records import open_run
            from sme_impact.flows.warehouse.runs.listing import all_runs

            has_run = self.entry.needs_run or run or all_runs(out)
            given["run"] = open_run(out, run) if has_run else None
        outcome = analysis(**given)
        blocks, notes = analysis.blocks(outcome), analysis.notes(outcome)
        notices, heading = opening(given.get("run"), outcome)
        print_notices(notices, format)
        if format == "table":
            print_blocks(blocks if every else in_use(blocks), heading if analysis.keeps else "")
        else:
            print_table(outcome.printed, format)
            notes = [block.text for block in blocks if isinstance(block, Caveat)] + notes
        for note in notes:
            tell(f"Note: {note}", "yellow")
