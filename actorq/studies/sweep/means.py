"""Means with 95% confidence intervals, by Student's t."""

import functools
import math
import statistics
from collections.abc import Sequence


def mean_and_margin(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean, and half the width of its interval. One value has no interval."""
    if len(values) < 2:
        return (float(values[0]) if values else None), None
    error = statistics.stdev(map(float, values)) / math.sqrt(len(values))
    return statistics.fmean(values), t_quantile(len(values) - 1) * error


@functools.cache
def t_quantile(degrees: int) -> float:
    """The t within which 95% of the distribution lies. SciPy is too heavy to need for this."""
    # With t = sqrt(degrees) tan(angle), the density of the angle is a power of its cosine.
    scale = 2 * math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)) / math.pi**0.5
    step = min(math.pi / 2, 3 / math.sqrt(degrees)) / 20_000
    angle = mass = 0.0
    while mass + (slab := scale * math.cos(angle + step / 2) ** (degrees - 1) * step) < 0.95:
        angle, mass = angle + step, mass + slab
    return math.sqrt(degrees) * math.tan(angle + step * (0.95 - mass) / slab)
