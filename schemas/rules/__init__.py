"""A rule set and its sections. Every key of a rule file is a field here."""
