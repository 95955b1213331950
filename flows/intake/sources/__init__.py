"""What a user names, as the sources of a run: their files, layouts and rating scales."""
