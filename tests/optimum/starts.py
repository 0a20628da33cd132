"""Seeded starts on maps of closed streets."""

import random

import numpy as np

import actorq as aq
from tests import oracles
from tests.support import random_streets


def shared_start(case, **settings):
    return aq.Scenario(aq.Streets(case["streets"]), case["queues"], **settings)


def street_start(seed, most=12, least=2, **settings):
    """With an odd seed, half shifts would nearly level it. Some maps are in two parts."""
    draw = random.Random(seed)
    city = random_streets(draw, most)
    while seed % 2 and city.has_two_families:
        city = random_streets(draw, most)
    if draw.random() < 0.1 and most > 4:
        apart = random_streets(draw, 4).streets.items()
        city = aq.Streets(city.streets | {f"{s}'": [f"{j}'" for j in js] for s, js in apart})
    if seed % 2 == 0:
        queues = np.array(draw.choices(range(draw.choice([2, 3, 9, 40])), k=city.links))
    else:
        odd = draw.choices([-3, -1, -1, 1, 1, 3], k=city.junctions)
        spare = draw.choices([0, 1], [12, 1], k=city.links)
        queues = -(oracles.effects(city) @ odd) // 2 - spare
    return aq.Scenario(city, queues - queues.min() + least, seed=seed, **settings)
