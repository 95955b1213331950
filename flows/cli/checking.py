"""What `check` does and prints."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from sme_impact.flows.cli.tables import print_blocks, print_table
from sme_impact.flows.cli.terminal import progress_bar, tell, warn
from sme_impact.flows.config.rule_sets import lineage
from sme_impact.flows.execution.workers import Runner
from sme_impact.flows.intake.advice import write_drafts
from sme_impact.flows.run.archive import requests_by_date
from sme_impact.flows.run.pipeline import examine
from sme_impact.flows.run.request import Request, Settings
from sme_impact.reports.commands import check_summary, columns_read, describe_causes
from sme_impact.schemas.errors import DataRefused
from sme_impact.transforms.intake.doubts import Unresolved


def check(settings: Settings, files: Sequence[str], drafts: Path | None, format: str) -> None:
    whole = settings.request(files, "check")
    if drafts:  # First, since a file that is refused needs it most.
        target = None if drafts.is_dir() else drafts
        for line in write_drafts(whole.adviser, target):
            tell(line)
        if target:
            tell(f"Read its answers, and check again with --layout {target}.")
        else:
            whole = settings.request(files, "check")
    try:
        requests = (
            [each for _, each in requests_by_date(files, settings, "check")]
            if settings.each_date
            else [whole]
        )
        grounds = _examine(requests, format)
    except DataRefused as first:
        if len(whole.sources) == 1:
            raise
        found = [*whole.adviser.on_every_file()]
        is_told = isinstance(first, Unresolved) or str(first) in found
        raise DataRefused(
            "\n\n".join(found if found and is_told else [*found, str(first)])
        ) from None
    if grounds:
        words = (
            f"A run would be refused: {'; '.join(grounds)}. "
            f"Correct the rejected rows, or raise --max-rejected (now {settings.max_rejected:g})."
        )
        raise DataRefused("\n".join([words, *whole.adviser.on_every_file()]))


def _examine(requests: Sequence[Request], format: str) -> list[str]:
    """Prints the findings, and gives the grounds on which a run would be refused."""
    found = [examine(request, Runner(progress_bar())) for request in requests]
    for request, findings in zip(requests, found, strict=True):
        if format == "table":
            all_sme = not lineage(request.rules).of_the_study
            print_blocks(check_summary(findings, all_sme=all_sme))
        else:
            for line in describe_causes(findings.tables["reject_causes"]):
                tell(f"Rejected: {line.strip()}")
        for warning in findings.warnings:
            warn(warning)
    if format != "table":
        print_table(pl.concat(map(columns_read, found)), format)
    return [ground for findings in found for ground in findings.grounds_to_refuse]
