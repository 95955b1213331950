"""Stored runs by reference date: which is of record, which are superseded, which is latest."""
