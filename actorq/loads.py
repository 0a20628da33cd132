"""Starting loads for a `Scenario`."""

from actorq.model.loads import Load, array, hot_spot, rings, scrambled, uniform

__all__ = ["Load", "array", "hot_spot", "rings", "scrambled", "uniform"]
