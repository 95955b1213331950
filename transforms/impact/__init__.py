"""A reform's effect on one register: the way from one rule set to another, and its sums."""
