"""A bank's own RWA beside ours, and the changes that would give it."""
