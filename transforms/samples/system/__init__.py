"""A synthetic banking system, quarter by quarter. No figure in it describes a real bank."""
