"""The SQLite file of a run: its schema, and how it is written and read."""
