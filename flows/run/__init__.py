"""A run, from request to published folder. `steps.py` lists its steps in order."""
