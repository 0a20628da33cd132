"""Studies of a scenario or a control: `compare`, `falsify`, `sweep` and `find_optimum`."""
