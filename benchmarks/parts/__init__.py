"""The benchmarks that speed.py names."""
