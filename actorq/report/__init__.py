"""Summaries and plots of a run, and the `Result` that offers them."""
