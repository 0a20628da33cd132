"""The best that any schedule can do, with certificates."""
