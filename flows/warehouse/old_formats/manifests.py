"""A manifest of format 1, with today's keys."""

from typing import Any


def with_todays_keys(record: dict[str, Any]) -> dict[str, Any]:
    """Its one dataset was the banks file, whose rows it did not count."""
    if files := record.get("banks"):
        return record | {"datasets": {"banks": {"files": files}}}
    return record
