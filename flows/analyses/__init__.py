"""Questions, mostly to a stored run. A function marked `@analysis` here is found by itself."""
