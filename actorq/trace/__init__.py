"""Traces: the SQLite file of a run, the questions put to it, its exports and the viewer."""
