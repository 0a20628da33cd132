"""Errors, files, spans, text and progress: nothing here knows about the torus."""
