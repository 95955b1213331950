"""The classes of asset: a module for each, and `assign.py`, which gives each row its own."""
