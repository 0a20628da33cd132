"""Traces: one SQLite file a run."""
