"""Synthetic registers: the study's, a sample of any size, and a whole banking system."""
