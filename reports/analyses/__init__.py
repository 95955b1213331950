"""One module an analysis: how its tables are laid out, once for every medium."""
