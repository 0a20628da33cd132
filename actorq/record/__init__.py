"""Measure and check each round, judge the run, and make its `RunRecord`, on either engine."""
