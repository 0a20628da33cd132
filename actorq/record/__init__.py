"""Measure and check each round, judge the run, and make its `Result`. Both engines use this."""
