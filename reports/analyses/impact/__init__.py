"""A reform's effect in words, tables and charts: in full, in a brief, and with its caveats."""
