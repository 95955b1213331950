"""The project file: defaults for the commands' options.

Its keys are the commands' own parameters, so a new option or analysis needs nothing here.
"""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sme_impact.flows.config.toml_files import read_toml
from sme_impact.schemas.errors import UsageError
from sme_impact.schemas.option import Parameter

TOP = ""  # The table of the keys that stand above the file's first heading.
OVERRIDES, REFORMS = "overrides", "reforms"
# These options of `impact` are for a whole call, and not for one of its reforms.
_OF_THE_CALL = ("out", "run", "format", "by", "name", "drop", "pseudonyms", "all_approaches")

# The keys at the top are those of the commands that assess the project's registers.
_ASSESSING = ("run", "check", "nightly", "schedule")
# Only these reach other commands, where `overrides` or `protections` mean something else.
_EVERYWHERE = ("out", "format", "direct", "memory", "all_approaches")

# In an option's metavar.
_PATH = re.compile(r"FILE|DIR|FOLDER|INBOX|RULES")
_OR_BUILT_IN = re.compile(r"NAME|RULES|\|[a-z]")

_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number"}


Keys = Mapping[str, Parameter]


def key_name(parameter: str) -> str:
    return "inputs" if parameter == "files" else parameter.rstrip("_")


def _keys(parameters: Sequence[Parameter]) -> Keys:
    return {key_name(each.name): each for each in parameters}


@dataclass(frozen=True)
class Project:
    path: Path
    tables: Mapping[str, Mapping[str, Any]]  # By command, each value as the file has it.
    reforms: Mapping[str, Mapping[str, Any]]  # By name, each one's options of `impact`.

    def options(self, command: str, parameters: Sequence[Parameter]) -> dict[str, Any]:
        """What the file gives a command's parameters, as its command line would."""
        keys = _keys(parameters)
        shared = keys if command in _ASSESSING else _EVERYWHERE
        top = {name: value for name, value in self.tables[TOP].items() if name in shared}
        if command == "study":  # Its synthetic run must not become the project's latest.
            top.pop("out", None)
        tables = {
            TOP: top,
            "nightly": self.tables.get("nightly", {}) if command == "schedule" else {},
        }
        tables[command] = self.tables.get(command, {})
        options: dict[str, Any] = {}
        for table, content in tables.items():
            for name in (name for name in content if name in keys):
                value = self._value(_place(table, name), content[name], keys[name])
                if name == OVERRIDES:
                    value = laid_over(options.get(name, []), value)
                options[keys[name].name] = value
        if command == "impact" and self.reforms:
            options[REFORMS] = {
                reform: {
                    keys[name].name: self._value(f"{REFORMS}.{reform}.{name}", value, keys[name])
                    for name, value in content.items()
                }
                for reform, content in self.reforms.items()
            }
        return options

    def _value(self, place: str, written: Any, key: Parameter) -> Any:
        try:
            return _converted(written, key, self.path.parent)
        except ValueError as error:
            raise needs_correcting(self.path, [f"{place}: {error}"]) from None


def laid_over(under: list[str], over: list[str]) -> list[str]:
    """Both lists of KEY=VALUE. Where they share a key, `over` wins."""

    def key(pair: str) -> str:
        return pair.partition("=")[0].strip()

    return [pair for pair in under if key(pair) not in map(key, over)] + over


def read_project(path: Path, commands: Mapping[str, Sequence[Parameter]]) -> Project:
    """Every key is checked, whichever command is to run. Two words make one name: `oprisk.ruin`."""
    known = {TOP: _keys([each for name in _ASSESSING for each in commands[name]])}
    known |= {name: _keys(parameters) for name, parameters in commands.items()}
    tables: dict[str, dict[str, Any]] = {TOP: {}}
    known["impact"] = {name: key for name, key in known["impact"].items() if name != REFORMS}
    content = read_toml(path)
    reforms, faults = _reforms(content.pop(REFORMS, {}), known)
    for table, written, value in _entries(content, TOP, known):
        name = written.replace("-", "_")
        try:
            if name not in known.get(table, ()):
                raise ValueError(_unknown(table, name, known))
            if name in tables.setdefault(table, {}):
                raise ValueError("it is given twice. Keep one.")
            tables[table][name] = value
            if known[table][name].kind:
                _converted(value, known[table][name], path.parent)
        except ValueError as error:
            faults.append(f"{_place(table, written)}: {error}")
    if faults:
        raise needs_correcting(path, faults)
    return Project(path, tables, reforms)


def _reforms(written: Any, known: Mapping[str, Keys]) -> tuple[dict[str, Any], list[str]]:
    """The tables [reforms.NAME], and their faults."""
    if not (isinstance(written, dict) and all(isinstance(t, dict) for t in written.values())):
        return {}, [f"{REFORMS}: give each a table of its own, such as [{REFORMS}.today]."]
    keys = {name: key for name, key in known["impact"].items() if name not in _OF_THE_CALL}
    reforms = {
        reform: {name.replace("-", "_"): value for name, value in content.items()}
        for reform, content in written.items()
    }
    return reforms, [
        f"{REFORMS}.{reform}.{name}: "
        + (
            "no such key here. It belongs under [impact]."
            if name in _OF_THE_CALL
            else _unknown("impact", name, {**known, "impact": keys})
        )
        for reform, content in reforms.items()
        for name in content
        if name not in keys
    ]


def needs_correcting(path: Path, faults: list[str]) -> UsageError:
    return UsageError("\n  ".join([f"{path} needs correcting:", *faults]))


def _entries(
    content: Mapping[str, Any], table: str, known: Mapping[str, Keys]
) -> Iterator[tuple[str, str, Any]]:
    """Each key of the file, with the command whose table holds it, and its value."""
    for name, value in content.items():
        inner = _place(table, name).replace("_", "-")
        is_command = name not in known.get(table, ()) and inner in _headings(known)
        if is_command and isinstance(value, dict):
            yield from _entries(value, inner, known)
        else:
            yield table, name, value


def _headings(known: Mapping[str, Keys]) -> list[str]:
    return sorted({*known, *(command.partition(".")[0] for command in known)} - {TOP})


def _place(table: str, name: str) -> str:
    return f"{table}.{name}" if table else name


def _unknown(table: str, name: str, known: Mapping[str, Keys]) -> str:
    spellings = {key.flag[2:].replace("-", "_"): own for own, key in known.get(table, {}).items()}
    spellings |= {own: own for own in known.get(table, ())}
    for heading in _headings(known):
        if heading.rpartition(".")[0] == table:
            spellings.setdefault(heading.rpartition(".")[2], f"the table [{heading}]")
    if name not in spellings:
        if name in known[TOP]:
            return "no such key here. It belongs at the top of the file, above the first [heading]."
        if table == TOP and (owners := [f"[{each}]" for each in known if name in known[each]]):
            return f"no such key here. It belongs under {' or '.join(owners)}."
    if close := get_close_matches(name, spellings, n=1):
        return f"no such key. Did you mean {spellings[close[0]]}?"
    return f"no such key. Those here are: {', '.join(known.get(table) or spellings.values())}."


def _converted(value: Any, key: Parameter, folder: Path) -> Any:
    metavar = key.option.metavar
    if not key.is_list:
        return _one(value, key.kind, metavar, folder)
    if metavar.endswith("=FILE"):
        if not isinstance(value, dict):
            raise ValueError(f'it takes a table, such as "A*.csv" = "a.toml", not {_shown(value)}.')
        return [f"{name}={_one(path, str, 'NAME|FILE', folder)}" for name, path in value.items()]
    if isinstance(value, dict) and "=" in metavar:
        return list(_pairs(value))
    items = value if isinstance(value, list) else [value]
    return [_one(item, key.kind, metavar, folder) for item in items]


def _one(value: Any, kind: Any, metavar: str, folder: Path) -> Any:
    if kind in _EXPECTED:
        if type(value) is kind or (kind, type(value)) == (float, int):
            return value
        raise ValueError(f"it takes {_EXPECTED[kind]}, with no quotes, not {_shown(value)}.")
    is_path = kind is Path or _PATH.search(metavar)
    if isinstance(value, date) and not is_path:
        return value.isoformat()
    if not (isinstance(value, str) and value and "\0" not in value):
        expected = "a table of keys and values, or text" if "=" in metavar else "text"
        raise ValueError(f"it takes {expected} in quotes, not {_shown(value)}.")
    return _located(value, metavar, folder) if is_path else value


def _located(name: str, metavar: str, folder: Path) -> str:
    """A path counts from the project file's folder. A plain word may name something built in."""
    own = os.path.expanduser(name)  # noqa: PTH111 (pathlib raises on a name such as ~old.csv)
    is_word = re.fullmatch(r"[\w-]+", name)
    if is_word and _OR_BUILT_IN.search(metavar) and not (folder / own).is_file():
        return name
    if re.search(r"[*?[]", own) and not os.path.lexists(folder / own):
        folder = Path(glob.escape(str(folder)))  # The pattern is the name's alone.
    return str(folder / own)


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    """TOML reads `retail.limit = 1` as a table within the table."""
    from sme_impact.flows.config.rule_sets import as_written  # Slow to import, and seldom needed.

    for name, value in table.items():
        if isinstance(value, dict) and "." not in name:
            yield from (f"{name}.{inner}={as_written(figure)}" for inner, figure in value.items())
        else:
            yield f"{name}={as_written(value)}"


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return repr(value) if isinstance(value, str) else str(value).lower()
