"""A grid of runs, on many cores or a cluster, saved as it goes."""
