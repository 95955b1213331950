"""Questions put to a stored run. A function marked `@analysis` here is found by itself."""
