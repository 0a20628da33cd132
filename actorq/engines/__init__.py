"""The two engines that turn a scenario into a result: actors and arrays.

Neither imports the other.
"""
