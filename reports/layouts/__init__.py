"""The lines of a layout that are offered to a user."""
