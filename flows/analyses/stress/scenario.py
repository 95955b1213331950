"""Read a scenario, and check its slice against the run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from sme_impact.flows.analyses.reweighing import each_partition, stored_column
from sme_impact.flows.config.layouts import did_you_mean
from sme_impact.flows.config.toml_files import DATA, build, read_toml
from sme_impact.flows.warehouse.runs import StoredRun
from sme_impact.reports.notes import listed
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.inputs.scenario import Scenario
from sme_impact.transforms.slices import has_value, in_slice, sliced_on, some_values

_MOST_VALUES = 200


def load_scenario(
    name_or_file: str | Path | None,
    given: Mapping[str, Any],
    where: Sequence[str] | Mapping[str, object],
) -> Scenario:
    """A shipped scenario or a file, with the shocks and slice of the call laid over it."""
    content: dict[str, Any] = {}
    if name_or_file is not None:
        shipped = {file.stem: file for file in (DATA / "scenarios").glob("*.toml")}
        path = shipped.get(str(name_or_file), Path(name_or_file))
        if not path.is_file():
            raise UsageError(
                f"There is no scenario or file named {str(name_or_file)!r}. "
                f"Give a TOML file or one of: {', '.join(sorted(shipped))}."
            )
        content = build(Scenario, {"title": path.stem} | read_toml(path), path).model_dump()
    sliced = dict(where) if isinstance(where, Mapping) else _conditions(where)
    changes = {name: value for name, value in given.items() if value is not None}
    if content and (changes or sliced):
        content["title"] += ", amended"
    content |= changes | {"where": content.get("where", {}) | sliced}
    return build(Scenario, content, "The shock")


def _conditions(where: Sequence[str]) -> dict[str, Any]:
    sliced: dict[str, list[str]] = {}
    for condition in [where] if isinstance(where, str) else where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise UsageError(
                f"--where takes COLUMN=VALUE, as in segment=retail, not {condition!r}."
            )
        sliced.setdefault(name.strip(), []).append(value.strip())
    return sliced


def check_slice(run: StoredRun, scenario: Scenario) -> None:
    """A slice that misses would pass for a shock that does no harm."""
    where = scenario.where
    if not where:
        return
    for name in where:
        stored_column(run, name)
    pairs = [(name, value) for name, values in where.items() for value in values]

    def found_in(results: pl.DataFrame) -> tuple[bool, ...]:
        tests = [in_slice(results, where), *(has_value(results, *pair) for pair in pairs)]
        return results.select(test.any().alias(str(at)) for at, test in enumerate(tests)).row(0)

    together, *each = map(any, zip(*each_partition(run, found_in, sliced_on(where)), strict=True))
    for (name, value), found in zip(pairs, each, strict=True):
        if not found:
            known = _values_of(run, name)
            raise UsageError(
                f"No row has {name} = {value!r}{did_you_mean(value, known)}. "
                f"Its values include: {listed(known) or 'none'}."
            )
    if not together:
        raise UsageError(
            f"No row meets the conditions on {' and '.join(where)} at once. Widen the slice."
        )


def _values_of(run: StoredRun, name: str) -> list[str]:
    seen = each_partition(
        run, lambda rows: some_values(rows, name, _MOST_VALUES), sliced_on([name])
    )
    return sorted({value for values in seen for value in values})
