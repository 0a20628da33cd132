"""Summaries and plots. They read results, never an engine."""
