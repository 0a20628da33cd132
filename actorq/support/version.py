"""The version of the code that is running, which an installer's record need not be."""

VERSION = "0.2.0"  # pyproject.toml reads it from here
