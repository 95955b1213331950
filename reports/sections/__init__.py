"""The sections of a run's own report. Each is a function of the `Report`."""
