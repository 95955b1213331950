"""What every output of a run opens with: the banks that it misses, and its overrides."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from sme_impact.reports.wording import counted, listed
from sme_impact.schemas.outputs.manifest import Manifest


class Position(NamedTuple):
    """A run among the others of its folder."""

    missing_banks: Sequence[str] = ()  # Earlier runs had them.
    withdrawn_banks: Sequence[str] = ()  # It has them, and a later load of its date does not.
    of_record: str | None = None  # Its date's run of record, if that is another.


def notices(manifest: Manifest, position: Position, *, anonymous: bool = False) -> list[str]:
    lines = []
    if position.missing_banks:
        missing = _banks_missing(position.missing_banks, anonymous=anonymous)
        lines.append(f"{missing}: these figures are of the other banks alone.")
    if position.withdrawn_banks:
        missing = _banks_missing(position.withdrawn_banks, anonymous=anonymous)
        lines.append(
            f"{missing} from the last load of {manifest.as_of}, so these figures are still those "
            "of the last complete one."
        )
    if manifest.overrides:
        figures = (f"{key} = {value}" for key, value in manifest.overrides.items())
        lines.append(f"Overridden: {', '.join(figures)}.")
    if position.of_record:
        lines.append(f"This is not the run of record of {manifest.as_of}: {position.of_record} is.")
    return lines


def missing_warning(banks: Sequence[str]) -> str:
    return (
        f"{_banks_missing(banks)}. Run again with all the banks' files together; "
        f"or, if a bank has left, say so: --drop-bank {shlex.quote(banks[0])}"
    )


def _banks_missing(banks: Sequence[str], *, anonymous: bool = False) -> str:
    noun, verb = ("Bank", "is") if len(banks) == 1 else ("Banks", "are")
    subject = counted(len(banks), "bank") if anonymous else f"{noun} {listed(banks)}"
    return f"{subject} {verb} missing"
