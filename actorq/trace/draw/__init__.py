"""Pictures of a trace, drawn with Matplotlib."""
