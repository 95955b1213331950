"""A manifest of format 1, with today's keys."""

from typing import Any


def with_todays_keys(record: dict[str, Any]) -> dict[str, Any]:
    """Such a run is one shard. Its one dataset was the banks file, whose rows it did not count."""
    if record["format_version"] > 1:
        return record
    parts = [name for name in record.get("outputs", ()) if name.startswith("results/")]
    shard = {
        "number": 1,
        "key": "",
        "weighed_in": record.get("run_id"),
        "sources": [],
        "banks": [],  # Any.
        "size": 0,
        "parts": [name.removeprefix("results/") for name in parts],
    }
    datasets = {"banks": {"files": record["banks"]}} if record.get("banks") else {}
    return record | {"shards": [shard], "datasets": datasets}
