"""What happened: the observer that both engines share, its result, and the trace."""
