"""The commands that are no analyses. Each is a function, whose docstring is its help."""
