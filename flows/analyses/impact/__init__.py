"""`impact`: a stored run under two rule sets, and the brief that tells a director of it."""
