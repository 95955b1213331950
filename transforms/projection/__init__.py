"""Expected credit losses under IFRS 9, and each bank's capital through a scenario's years."""
