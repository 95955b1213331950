"""A run's shards: those that an earlier run has weighed already, and the work on the others."""
