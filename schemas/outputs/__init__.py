"""What a run and its analyses store: each table, the flags and the manifest."""
