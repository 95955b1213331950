"""Totals of weighed loans: a run's summary tables, and the figures of its report."""
