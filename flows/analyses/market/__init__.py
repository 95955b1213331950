"""Market risk: capital, value at risk, and the efficient frontier."""
