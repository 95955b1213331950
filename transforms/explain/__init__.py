"""One loan's figures, each with the formula and the rule behind it."""
