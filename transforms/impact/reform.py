"""The way from one rule set to another, a measure at a time."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from pydantic import ValidationError

from sme_impact.schemas.analyses.impact import CLOSING, OPENING, Measure
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet


@dataclass(frozen=True)
class ReformStep:
    """A measure in which two rule sets differ."""

    name: str
    measure: Measure
    source: str
    in_sequence: RuleSet  # With this measure and those before it.
    alone: RuleSet | None  # With no other; None where that makes no rule set.

    @property
    def point_alone(self) -> str:
        return f"{self.name} alone"


def keys_of(patterns: Iterable[str]) -> list[str]:
    return [key for pattern in patterns for key in KEYS if fnmatchcase(key, pattern)]


def steps_between(
    opening: RuleSet, closing: RuleSet, measures: Mapping[str, Measure]
) -> list[ReformStep]:
    """In the measures' order, but that one waits for those without which it has no meaning."""
    waiting, steps, rules = _changes(opening, closing, measures), [], opening
    while waiting:
        mixes = ((name, _mixed(rules, closing, keys)) for name, keys in waiting.items())
        name, rules = next((name, mixed) for name, mixed in mixes if mixed)
        keys = waiting.pop(name)
        source = _source(opening, closing, keys)
        steps.append(
            ReformStep(name, measures[name], source, rules, _mixed(opening, closing, keys))
        )
    return steps


def rules_at_points(
    opening: RuleSet, closing: RuleSet, steps: Sequence[ReformStep]
) -> dict[str, RuleSet]:
    """At both ends, each step, and each step alone. Points that weigh loans alike share one set."""
    weighing = [step for step in steps if step.measure.level == "loan"]
    points, latest = {OPENING: opening, CLOSING: closing}, opening
    for step in steps:
        if step not in weighing:
            points[step.point_alone] = opening
        else:
            latest = closing if step is weighing[-1] else step.in_sequence
            if step.alone:
                points[step.point_alone] = latest if step is weighing[0] else step.alone
        points[step.name] = latest
    return points


def changed_figures(
    ends: tuple[RuleSet, RuleSet], steps: Sequence[ReformStep]
) -> dict[str, list[tuple[Any, Any]]]:
    """For each measure that the closing side's own overrides touch, its figures at either end."""
    opening, closing = ends
    own = {
        key
        for key, figure in closing.overrides.items()
        if opening.overrides.get(key, ...) != figure
    }
    keys = {step.name: [key for key in keys_of(step.measure.keys) if key in own] for step in steps}
    return {
        name: [(opening.figure(key), closing.figure(key)) for key in each]
        for name, each in keys.items()
        if each
    }


def _figures(rules: RuleSet) -> dict[str, Any]:
    """Those of the sections that it has."""
    present = (key for key in KEYS if rules.figure(key.partition(".")[0]) is not None)
    return {key: rules.figure(key) for key in present}


def _changes(
    opening: RuleSet, closing: RuleSet, measures: Mapping[str, Measure]
) -> dict[str, list[str]]:
    """The keys in which each measure differs."""
    owners = {key: name for name, each in measures.items() for key in keys_of(each.keys)}
    for name, each in measures.items():
        if each.opens and bool(opening.figure(each.opens)) != bool(closing.figure(each.opens)):
            owners |= dict.fromkeys(keys_of(each.with_), name)
    before, after = _figures(opening), _figures(closing)
    changes: dict[str, list[str]] = {name: [] for name in measures}
    for key in KEYS:
        if (key in before, before.get(key)) != (key in after, after.get(key)):
            changes[owners[key]].append(key)
    return {name: keys for name, keys in changes.items() if keys}


def _mixed(rules: RuleSet, other: RuleSet, keys: Collection[str]) -> RuleSet | None:
    """`rules`, with these keys as `other` has them."""
    figures = {key: figure for key, figure in _figures(rules).items() if key not in keys}
    figures |= {key: figure for key, figure in _figures(other).items() if key in keys}
    content: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, figure in figures.items():
        section, name = key.split(".")
        content[section][name] = figure
    try:
        return RuleSet.model_validate({"name": other.name, **content})
    except ValidationError:
        return None


def _source(opening: RuleSet, closing: RuleSet, keys: Collection[str]) -> str:
    """What the closing side cites for these keys; for a rule that it drops, the opening side."""
    cited = [closing.sources[key] for key in keys if key in closing.sources]
    dropped = [opening.sources[key] for key in keys if key in opening.sources]
    return " ".join(dict.fromkeys(cited or [f"Not in {closing.name}. It was:", *dropped]))
