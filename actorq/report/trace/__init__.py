"""Questions put to a trace."""
