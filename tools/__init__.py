"""Benchmarks, the soak and the figures for the docs. Run them from a clone, with python -m."""
