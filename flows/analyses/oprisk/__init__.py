"""Operational risk: loss distribution, ruin, and the price of cover."""
