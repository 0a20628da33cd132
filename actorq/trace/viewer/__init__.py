"""One offline page that plays a trace."""
