"""Operational risk: loss distribution, scenarios, ruin, and the price of cover."""
