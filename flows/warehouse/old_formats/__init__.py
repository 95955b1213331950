"""Runs that earlier releases stored, in today's shape. Nothing else knows of their formats."""
