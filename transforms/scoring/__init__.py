"""Scores for firms that have no rating: a model's terms, and how to choose and fit them."""
