"""Read a TOML file into a pydantic model, with errors in a user's words."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from sme_impact.data import DATA, built_in
from sme_impact.flows.basis import note_file
from sme_impact.schemas.errors import UsageError

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path, parse: Callable[[str], dict[str, Any]] = tomllib.loads) -> dict[str, Any]:
    try:
        if not path.is_relative_to(DATA):  # Our own change only with the version.
            note_file(path)
        # Windows editors start a UTF-8 file with a mark, which tomllib refuses.
        return parse(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeDecodeError as error:
        raise UsageError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from error
    except RecursionError as error:
        raise UsageError(f"{path} is nested too deeply. Check its brackets.") from error
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from error


def build(model: type[Model], content: Mapping[str, Any], origin: object) -> Model:
    """Validate `content`. An error names `origin` and each key at fault."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            words = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                words = "no such key; check its spelling"
            faults.append(f"  {'.'.join(map(str, fault['loc'])) or 'as a whole'}: {words}")
        raise UsageError("\n".join([f"{origin} needs correcting:", *faults])) from error


def scenario_file(name_or_file: str | Path, folder: str) -> Path:
    """One that is shipped in `folder`, or else the user's own."""
    shipped = built_in(folder)
    path = shipped.get(str(name_or_file), Path(name_or_file))
    if not path.is_file():
        raise UsageError(
            f"There is no scenario or file named {str(name_or_file)!r}. "
            f"Give a TOML file or one of: {', '.join(shipped)}."
        )
    return path
