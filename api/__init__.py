"""What Basel rules do to the capital held against loans to small and medium firms.

The names in `__all__`, `open`, and the analyses that need no run are the whole Python interface.
The subpackages may change.
"""

from typing import TYPE_CHECKING, Any

from sme_impact.flows import registry
from sme_impact.schemas.errors import DataRefused, SmeImpactError, UsageError

if TYPE_CHECKING:
    from sme_impact.flows.api import Assessment, Result, Run, assess, run
    from sme_impact.flows.api import open as open

# Without `open`, with which `from sme_impact import *` would hide Python's own.
__all__ = [
    "Assessment",
    "DataRefused",
    "Result",
    "Run",
    "SmeImpactError",
    "UsageError",
    "assess",
    "run",
]


def __getattr__(name: str) -> Any:
    """Import on first use: the command line lives in this package, and --help must be quick."""
    if name not in __dir__():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sme_impact.flows import api

    return getattr(api, name) if name in (*__all__, "open") else api.without_run(name)


def __dir__() -> list[str]:
    entries = registry.all_analyses().values()
    return [*__all__, "open", *(entry.name for entry in entries if not entry.needs_run)]
