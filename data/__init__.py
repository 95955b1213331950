"""Rule sets, rating scales, layouts, vocabularies and the study's tables, and their loader.

They change only with the version, so pure code may load them as it would import a constant.
"""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

DATA = Path(__file__).parent


@cache
def load(name: str) -> dict[str, Any]:
    """The content of a file such as "scales/sp". Callers share it, so none may change it."""
    return tomllib.loads((DATA / f"{name}.toml").read_text(encoding="utf-8"))


def built_in(folder: str) -> dict[str, Path]:
    """The files of a folder such as "scales", by name."""
    return {path.stem: path for path in sorted((DATA / folder).glob("*.toml"))}
