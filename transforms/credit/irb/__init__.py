"""The internal ratings-based approaches: what goes into their formulas, and the formulas."""
