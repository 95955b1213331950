"""Find a rule set, lay it over the one that it extends, and apply overrides."""

import json
import shlex
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from difflib import get_close_matches
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sme_impact.data import built_in, load
from sme_impact.flows.config.toml_files import build, read_toml
from sme_impact.reports.wording import legible
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.rules.rule_set import KEYS, RuleSet, may_be_none
from sme_impact.schemas.rules.words import Words, words_of

Overrides = Mapping[str, object] | Sequence[str]

_BUILT_IN = built_in("rules")
_HEADER = ("name", "title", "extends", "source", "year")
_CITED = {"value", "source"}
_FROM_NEAREST = "Add these, whose figures are those of the nearest built-in rule set"
_NO_RULE = "none"  # TOML has no null.
# Without one of these, a file with `sa` would silently ignore a register's columns.
_STATED = (
    *("residential_income", "commercial_income", "collateral", "guarantees", "mismatch"),
    *("regional_government", "specialised", "slotting", "infrastructure", "receivables"),
    *("covered_bond", "equity", "fund", "other_items"),
)
# A file that adds the section, or changes the figure, leaves its parent's regime on that subject.
# So it does not inherit the sections and keys that go with it.
_GOES_WITH = {
    "sa": ("retail", "mitigation", "capital", *_STATED),
    "sa.income_producing": ("sa.let_homes", "sa.individuals_are_retail"),
    "correlation.mortgage_for": ("irb.mortgage_class",),
    "retail.counts_above_value": ("retail.counts_unsecured",),
}


def built_in_names() -> list[str]:
    """In the order of history."""
    return sorted(_BUILT_IN, key=lambda name: (load(f"rules/{name}")["year"], name))


def load_rules(name_or_file: str | Path = "cp3", overrides: Overrides = ()) -> RuleSet:
    """A built-in rule set or a user's file. `overrides` is a mapping, or KEY=VALUE strings."""
    return with_overrides(_find(name_or_file, Path(), ()), overrides)


def lineage(rules: RuleSet) -> Words:
    """The words of a built-in rule set, or of the one that is nearest to a user's own."""
    is_ours = rules.name in _BUILT_IN
    return words_of(rules.name if is_ours else nearest_built_in(rules.model_dump()).name)


def preceding(rules: RuleSet) -> RuleSet | None:
    """The rule set that these follow, with the overrides that describe the bank and not the law."""
    if (name := lineage(rules).follows) is None:
        return None
    previous = _built_in(name)
    kept = {
        key: figure
        for key, figure in rules.overrides.items()
        if key.startswith(("assumptions.", "mitigation.method"))
        and previous.figure(key) is not None
    }
    return with_overrides(previous, kept)


def nearest_built_in(content: Mapping[str, Any], having: str | None = None) -> RuleSet:
    """The one that shares most figures with a rule set's `content`, of those `having` a section."""
    given = {
        key: as_written(figure)
        for key in KEYS
        for section, name in [key.split(".")]
        if (figure := (content.get(section) or {}).get(name)) is not None
    }
    return max(
        (rules for rules in map(_built_in, built_in_names()) if not having or rules.figure(having)),
        key=lambda rules: sum(as_written(rules.figure(key)) == given[key] for key in given),
    )


@cache
def _built_in(name: str) -> RuleSet:
    return _load(_BUILT_IN[name], ())


def with_overrides(rules: RuleSet, overrides: Overrides) -> RuleSet:
    changes = parse_overrides(overrides)
    if not changes:
        return rules
    content = rules.model_dump()
    for key, value in changes.items():
        _put(content, key, value, "", "An override")
    origin = f"{rules.name} with {', '.join(changes)} overridden"
    new = sorted({key.split(".")[0] for key in changes if rules.figure(key.split(".")[0]) is None})
    if new:
        origin = f"{rules.name} has no {' or '.join(new)} rules, so give them in full. {origin}"
    if lacking := lacking_keys(content):
        options = (shlex.quote(f"{key}={as_written(figure)}") for key, figure in lacking.items())
        raise UsageError(f"{origin} lacks keys. {_FROM_NEAREST}: --set {' --set '.join(options)}")
    changed = build(RuleSet, content, origin)
    stored = changed.model_dump(mode="json")
    for key in changes:
        section, name = key.split(".")
        stored["overrides"][key] = stored[section][name]
        stored["sources"][key] = (
            rules.cite(key)
            if key in rules.overrides
            else f"Overridden: {rules.name} has {as_written(rules.figure(key))}. {rules.cite(key)}"
        )
    return RuleSet.model_validate(stored)


def as_written(figure: object) -> str:
    """A figure as a rule file or `--set` takes it."""
    if isinstance(figure, dict):
        return f"{{{', '.join(f'{key} = {as_written(item)}' for key, item in figure.items())}}}"
    if isinstance(figure, tuple | list):
        items = (json.dumps(item) if isinstance(item, str) else as_written(item) for item in figure)
        return f"[{', '.join(items)}]"
    if isinstance(figure, float):
        return repr(figure).removesuffix(".0")
    return str(figure).lower() if figure is None or isinstance(figure, bool) else str(figure)


def _find(name_or_file: str | Path, folder: Path, extended_by: tuple[Path, ...]) -> RuleSet:
    if isinstance(name_or_file, str) and name_or_file in _BUILT_IN:
        return _built_in(name_or_file)
    path = folder / name_or_file
    if not path.is_file():
        raise UsageError(
            f"There is no rule set or file named {str(name_or_file)!r}."
            f"{_suggestion(str(name_or_file).lower(), _BUILT_IN)} "
            f"Give a TOML file or one of: {', '.join(built_in_names())}."
        )
    return _load(path, extended_by)


def _load(path: Path, extended_by: tuple[Path, ...]) -> RuleSet:
    if path.resolve() in extended_by:
        raise UsageError(f"{path} extends itself in the end. Correct `extends`.")
    written = read_toml(path)
    content: dict[str, Any] = {"sources": {}}
    if "extends" in written:
        parent = _find(str(written["extends"]), path.parent, (*extended_by, path.resolve()))
        content = _inherited(parent, written)
    content |= {"name": written.get("name", legible(path.stem)), "title": written.get("title", "")}
    source = written.get("source", f"Set in {legible(path.name)}, which gives no source.")
    for section, table in written.items():
        if section not in _HEADER:
            _lay(content, section, table, source, path)
    origin = path if "extends" in written else f"{path}, which extends nothing,"
    if lacking := lacking_keys(content):
        raise UsageError(
            f"{origin} lacks keys. {_FROM_NEAREST}, each under its heading:\n{_as_toml(lacking)}"
        )
    rules = build(RuleSet, content, origin)
    if _BUILT_IN.get(rules.name, path) != path:
        # Its results would pass for those of the law.
        raise UsageError(f'{path} takes the name of a built-in rule set. Add name = "my-rules".')
    return rules


def _inherited(parent: RuleSet, written: Mapping[str, Any]) -> dict[str, Any]:
    content = parent.model_dump()
    leads = [lead for lead in _GOES_WITH if _departs(parent, written, lead)]
    dropped = {key for lead in leads for key in _GOES_WITH[lead]}
    for key in dropped:
        section, _, name = key.partition(".")
        if not name:
            del content[section]
        elif content.get(section):
            del content[section][name]
    sources = content["sources"]
    content["sources"] = {
        key: sources[key] for key in sources if not {key, _section(key)} & dropped
    }
    return content


def _departs(parent: RuleSet, written: Mapping[str, Any], key: str) -> bool:
    section, _, name = key.partition(".")
    if not isinstance(table := written.get(section), dict):
        return False
    if not name:
        return parent.figure(section) is None
    figure = table.get(name)
    figure = figure.get("value") if isinstance(figure, dict) else figure
    return figure is not None and as_written(figure) != as_written(parent.figure(key))


def lacking_keys(content: Mapping[str, Any]) -> dict[str, object]:
    """Each key or section that must be given and is not, with a figure that would do."""
    missing = [name for name in _STATED if content.get("sa") and name not in content]
    try:
        RuleSet.model_validate(content)
    except ValidationError as error:
        missing += [".".join(map(str, e["loc"])) for e in error.errors() if e["type"] == "missing"]
    found: dict[str, object] = {}
    for key in missing:
        section, _, name = key.partition(".")
        nearest = nearest_built_in(content, section if name else None)
        if name or nearest.figure(section) is None:
            found[key] = nearest.figure(key)
        else:
            cited = (each for each in nearest.sources if each.startswith(f"{section}."))
            found |= {each: nearest.figure(each) for each in cited}
    return found


def _as_toml(figures: Mapping[str, object]) -> str:
    lines = []
    for section, keys in groupby(sorted(figures, key=_section), _section):
        lines.append(f"[{section}]" if section else "# Above the first heading")
        for key in keys:
            written = as_written(figures[key])
            value = json.dumps(written) if isinstance(figures[key], str | None) else written
            lines.append(f"{key.rpartition('.')[2]} = {value}")
    return "\n".join(lines)


def _section(key: str) -> str:
    return key.rpartition(".")[0]


def _lay(content: dict[str, Any], section: str, table: Any, source: Any, path: Path) -> None:
    """A figure's source is its own, else its section's, else the file's."""
    keys = [key for key in KEYS if key.startswith(f"{section}.")]
    if keys and table == _NO_RULE:
        _remove(content, section, section)
        content["sources"] = {k: cited for k, cited in content["sources"].items() if k not in keys}
    elif not isinstance(table, dict):
        known = [*_HEADER, *KEYS]
        raise UsageError(f"{path} has the unknown key {section!r}.{_suggestion(section, known)}")
    else:
        for name, figure in table.items():
            cited = table.get("source", source)
            if isinstance(figure, dict) and "value" in figure and set(figure) <= _CITED:
                figure, cited = figure["value"], figure.get("source", cited)
            if name != "source":
                _put(content, f"{section}.{name}", figure, cited, path)


def _put(content: dict[str, Any], key: str, figure: object, source: Any, origin: object) -> None:
    if key not in KEYS:
        raise UsageError(
            f"{origin} has the unknown key {key!r}.{_suggestion(key, KEYS)} "
            "`sme-impact rules NAME` shows the keys."
        )
    section, name = key.split(".")
    table = content[section] = {**(content.get(section) or {}), name: figure}
    if figure is None or (isinstance(figure, str) and figure == _NO_RULE):
        _remove(table, name, key)
    content["sources"][key] = source


def _remove(table: dict[str, Any], name: str, key: str) -> None:
    """To say that there is no such rule is to give the key."""
    table[name] = None
    if not may_be_none(key):
        del table[name]


def parse_overrides(overrides: Overrides) -> dict[str, object]:
    if isinstance(overrides, Mapping):
        pairs = list(overrides.items())
    else:
        pairs = [_pair(item) for item in ([overrides] if isinstance(overrides, str) else overrides)]
    changes: dict[str, object] = {}
    for key, value in pairs:
        figure = _read(value) if isinstance(value, str) else value
        if key in changes and changes[key] != figure:
            raise UsageError(f"{key} is overridden twice, with different values. Keep one.")
        changes[key] = figure
    return changes


def _pair(item: str) -> tuple[str, object]:
    key, equals, value = item.partition("=")
    if not equals:
        raise UsageError(f"{item!r} is not KEY=VALUE. An example: retail.limit=1500000.")
    return key.strip(), value.strip()


def _read(text: str) -> object:
    """A TOML value. Other text stays text, for the rule set to accept or refuse."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return float(text)  # TOML refuses .5 and 5.
        except ValueError:
            return text


def _suggestion(wrong: str, known: Iterable[str]) -> str:
    names = list(known)
    close = [name for name in names if name.endswith(f".{wrong}")]
    close = close or [name for name in names if name.endswith(f"_{wrong}")]
    close += [name for name in names if name.startswith(f"{wrong}.")]
    close = close[:5] or get_close_matches(wrong, names, n=3, cutoff=0.7)
    return f" Did you mean {' or '.join(close)}?" if close else ""


def read_date(given: date | str | None, option: str) -> date | None:
    if not isinstance(given, str):
        return given.date() if isinstance(given, datetime) else given
    try:
        return date.fromisoformat(given)
    except ValueError:
        raise UsageError(f"{option} needs a date such as 2025-12-31, not {given!r}.") from None
