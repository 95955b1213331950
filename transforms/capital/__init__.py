"""A whole bank's capital: credit totals, operational risk, the output floor and the ratios."""
