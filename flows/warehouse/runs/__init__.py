"""Stored runs: each one, and those of a results folder."""
