"""One module an analysis: how its tables are shown, once for every medium."""
