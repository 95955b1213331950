"""Fit a scoring model on firms' figures, or apply one."""
