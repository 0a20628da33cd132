"""Ways to fill a map with its starting queues. Give one to a `Scenario` as its load.

A load's queues depend on the map and the scenario's seed alone, so every control can be tried on
the same start. No queue may start above 1,000,000,000.
"""

from actorq.model.loads import Load, array, hot_spot, rings, scrambled, uniform

__all__ = ["Load", "array", "hot_spot", "rings", "scrambled", "uniform"]
