"""Prefect and unattended nights. The flows themselves are in `flows.py`.

Prefect reads its settings as it is imported, so ours are set here, ahead of any module of this
folder. The user's own win.
"""

import os

_DEFAULTS = {
    # Registers are confidential: nothing reports usage to anyone.
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    # Prefect's log goes to its server. The terminal gets the summary, and errors in our own words.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL": "CRITICAL",
}
for _name, _value in _DEFAULTS.items():
    os.environ.setdefault(_name, _value)
