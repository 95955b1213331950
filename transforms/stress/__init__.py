"""Shocks as edits of a register, and the search for the shock that reaches a level."""
