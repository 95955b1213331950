"""Operational risk, as it is kept with a run."""
