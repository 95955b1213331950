"""Market risk: the standardised charge, value at risk, and the efficient frontier."""
