"""Check a trace against itself, and against another."""
