"""A run's kept analyses as they hold today: worked out again, or left out."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from sme_impact.flows.messages import tell, warn
from sme_impact.flows.registry import analyses, analysis_tables
from sme_impact.flows.warehouse import analyses as kept
from sme_impact.flows.warehouse.dates.records import Records
from sme_impact.flows.warehouse.old_formats.analyses import OLD_VERSION, as_plain_table
from sme_impact.flows.warehouse.runs.stored import StoredRun
from sme_impact.reports.wording import listed
from sme_impact.schemas.analyses.outcome import Basis, Outcome
from sme_impact.schemas.errors import SmeImpactError


def to_work_out(run: StoredRun, records: Records) -> list[tuple[Basis, str]]:
    """Each call whose answer rests on a run that has been replaced, and why in words.

    None whose file has changed, which may now be of another date.
    """
    stale = kept.out_of_date(run, records).values()
    calls = [(basis, kept.runs_replaced(run, basis, records)) for basis in stale]
    for old, basis in _not_repeated(run, records).values():
        if basis.analysis and not kept.files_changed(basis):
            calls.append((basis, f"it corrects run {old.run_id}"))
    return [call for place, call in enumerate(calls) if call[1] and call not in calls[:place]]


def _not_repeated(run: StoredRun, records: Records) -> dict[str, tuple[StoredRun, Basis]]:
    """By table: what users asked of the runs that this one corrects, and not yet of it."""
    if not records.standings[run.run_id].supersedes:
        return {}
    corrected, found = {run}, {}
    for old in reversed(records.runs.values()):
        if records.superseded.get(old.run_id) in corrected:
            corrected.add(old)
            for table, path in kept.later_tables(old).items():
                if table not in found and (basis := kept.basis_of(old, path, records)):
                    found[table] = old, basis
    own = kept.kept_files(run)
    return {table: each for table, each in found.items() if table not in own}


def refresh(run: StoredRun, records: Records) -> None:
    for basis, why in to_work_out(run, records):
        try:
            analyses()[basis.analysis].load()(run, **(basis.again or basis.options))
        except SmeImpactError as error:
            warn(f"The {basis.analysis} of run {run.run_id} is out of date, and failed: {error}")
        else:
            tell(f"Worked out the {basis.analysis} of run {run.run_id} again, as {why}.")


def is_kept(run: StoredRun, name: str, options: Mapping[str, Any], records: Records) -> bool:
    """Whether this very call's answer is kept, whole and up to date."""
    analysis = analyses()[name].load()
    wanted, files = analysis.basis(**options), kept.kept_files(run)
    if any(file.removesuffix(".parquet") in analysis.keeps for file in kept.later_faults(run)):
        return False
    found = (
        kept.basis_of(run, files[table], records) for table in analysis.keeps if table in files
    )
    return any(
        basis
        and (basis.analysis, basis.version) == (wanted.analysis, wanted.version)
        and basis.options == wanted.options
        and not (kept.files_changed(basis) or kept.runs_replaced(run, basis, records))
        for basis in found
    )


def current_analyses(
    run: StoredRun, records: Records, *, masked: bool = False
) -> tuple[dict[str, Outcome], dict[str, str]]:
    """The tables that a report may show; and by table, why it is left out or unlike today's.

    These remarks name no file, as they may be masked.
    """
    tables, remarks = {}, dict[str, str]()
    kept.finish_interrupted(run.out, run.run_id)
    for file, fault in kept.later_faults(run).items():
        warn(f"{kept.later_folder(run) / file} is {fault}. Repeat the command that made it.")
        siblings = kept.kept_with(run, file)
        remarks.update(dict.fromkeys(siblings, "Left out, since a file of it is damaged."))
    for table, path in kept.kept_files(run).items():
        if table in remarks or table not in analysis_tables():
            continue
        if path.is_relative_to(run.folder):
            run.require_intact(path)
        if (basis := kept.basis_of(run, path, records)) is None:
            warn(f"{path} is unreadable, and is left out. Repeat the command that made it.")
        elif why := kept.why_out_of_date(run, basis, records):
            names = listed(kept.files_changed(basis))
            cause = f"{why}: {names}" if names else why
            warn(f"The {basis.analysis} is left out, since {cause}. Repeat that command.")
            remarks[table] = f"Left out as out of date, since {why}."
        else:
            outcome = replace(kept.read_kept(path), basis=basis)
            if basis.version == OLD_VERSION:
                outcome = as_plain_table(table, outcome, masked=masked)
            if basis.version != version("sme-impact"):
                remarks[table] = (
                    "An earlier release worked this out, and it lacks the corrections made since. "
                    "Repeat its command for today's figures."
                )
            tables[table] = outcome
    left = {n: old for n, (old, _) in _not_repeated(run, records).items() if n in analysis_tables()}
    if left:
        warn(f"Left out, as only a superseded run has them: {listed(sorted(left))}. Repeat those.")
    for table, old in left.items():
        remarks[table] = f"Left out, since it is of run {old.run_id}, now superseded."
    return tables, remarks
