"""Provenance: the inputs, rules, overrides and version behind the figures."""

import json
from collections.abc import Iterator
from typing import Any

import polars as pl

from sme_impact.reports.blocks import Grid, Report, Section, headings
from sme_impact.schemas.outputs.manifest import Input
from sme_impact.schemas.rules.rule_set import meanings

_UNFOLDED = 50


def section(report: Report) -> Section:
    facts = pl.DataFrame(list(_facts(report)), schema=["item", "value"], orient="row")
    columns = headings("item", "value")
    kept = "The run's folder keeps a copy of each input, from which it can be repeated."
    table = Grid("This run", facts, columns, sheet="Provenance", folded=facts.height > _UNFOLDED)
    return Section("Provenance", [kept, table, _rules(report)])


def _facts(report: Report) -> Iterator[tuple[str, str]]:
    manifest, rules = report.manifest, report.rules
    yield "Run", f"{manifest.run_id} ({manifest.kind})"
    yield "Started", f"{manifest.started_at:%Y-%m-%d %H:%M:%S %Z}"
    yield "Reference date", str(manifest.as_of or "None given")
    if manifest.rules_date:
        yield "Date for transitions", str(manifest.rules_date)
    yield "Rule set", f"{rules.name}: {rules.title}" if rules.title else rules.name
    yield "Overrides", _settings(manifest.overrides) or "None"
    yield "Rejects allowed", f"{100 * manifest.max_rejected:g}% of a file's rows or drawn amount"
    yield "Version", f"sme-impact {manifest.version}"
    yield "Libraries", ", ".join(f"{name} {number}" for name, number in manifest.libraries.items())
    yield "Fingerprint", manifest.fingerprint
    for each in manifest.inputs:
        yield from _input(each)
    for name, dataset in manifest.datasets.items():
        for file in dataset.files:
            yield name.capitalize(), f"{file.kept.rpartition('/')[2]}, SHA-256 {file.sha256}"


def _input(register: Input) -> Iterator[tuple[str, str]]:
    for label, files in (("Input", register.files), ("Layout", [register.layout_file])):
        for file in filter(None, files):
            yield label, f"{file.kept.rpartition('/')[2]}, SHA-256 {file.sha256}"
    layout = register.source["layout"]
    for label, key in (("Its constants", "constants"), ("Its euros per unit", "rates")):
        if layout[key]:
            yield label, _settings(layout[key])
    if scale := register.source["scale"]:
        yield "Its rating scale", scale["name"]


def _settings(values: dict[str, Any]) -> str:
    return "; ".join(f"{key} = {_written(value)}" for key, value in values.items())


def _written(value: Any) -> str:
    """As in a TOML file, which is how `--set` takes it."""
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if whole else value, ensure_ascii=False)


def _rules(report: Report) -> Grid:
    stored = report.manifest.rules
    rows = [
        (key, _written(value), meaning, report.rules.sources.get(key))
        for key, meaning in meanings().items()
        for section, name in [key.split(".")]
        if (value := (stored.get(section) or {}).get(name)) is not None
    ]
    columns = headings("key", "value", "meaning", "source")
    frame = pl.DataFrame(rows, dict.fromkeys(columns, pl.String), orient="row")
    return Grid("Rules and assumptions in force", frame, columns, folded=True)
