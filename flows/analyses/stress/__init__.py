"""`stress`: a run under shocks, a sweep of one value, and the reverse test."""
