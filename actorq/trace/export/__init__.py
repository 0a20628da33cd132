"""Write out the messages of a trace, as text or for other tools."""
