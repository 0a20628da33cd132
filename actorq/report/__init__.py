"""Summaries, plots, exports and the viewer. They read records, never an engine."""
