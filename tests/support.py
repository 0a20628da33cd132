"""Seeded starts and the shared cases."""

import gc
import json
import os
import random
import tracemalloc
from pathlib import Path

import pytest

import actorq as aq

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
STREET_CASES = json.loads((CASES / "streets.json").read_text())
LOCAL = ["paper-local", "balance", "fixed", "longest-first", "max-pressure"]
CENTRAL = ["paper-flooding", "flooding", "fastest"]
SATURATED_LOADS = ["uniform:100..102", "uniform:100..104", "uniform:100..125", "scrambled:100:9"]
HARD_LOADS = ["uniform:20..22", "uniform:20..24", "uniform:0..3", "uniform:0..1", "scrambled:9:4"]


def slow_after(quick, cases):
    """Cases for `parametrize`, of which all but the first few are left to the slow run."""
    cases = list(cases)
    return [*cases[:quick], *(pytest.param(case, marks=pytest.mark.slow) for case in cases[quick:])]


def case(name, **settings):
    return aq.Scenario.from_queue_file(CASES / f"{name}.csv", **settings)


def memory_growth(play, short, long):
    """How many more bytes `play(rounds)` takes at its peak for `long` rounds than for `short`."""

    def peak(rounds):
        gc.collect()  # empties the free lists too, which would hide allocations by chance
        tracemalloc.start()
        try:
            play(rounds)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    play(1)  # what is imported or cached on first use does not count
    return peak(long) - peak(short)


def random_torus(draw, most=6):
    rows, cols = draw.randint(2, most), draw.randint(2, most)
    if draw.random() < 0.3:
        return aq.Torus(rows, cols)
    across, down = draw.choices("EW", k=rows), draw.choices("SN", k=cols)
    return aq.Torus(rows, cols, row_headings=across, col_headings=down)


def random_streets(draw, most=12, **settings):
    """A closed map, often with junctions on one street."""
    junctions = draw.randint(2, most)
    chosen = {
        "seed": draw.getrandbits(30),
        "streets": draw.randint(2, min(junctions - junctions % 2, 6)),
        "crossing": draw.choice([1, 1, 0.7, 0.2]),
        "two_families": draw.random() < 0.3,
    }
    return aq.Streets.random(junctions, **chosen | settings)


def random_open_streets(draw, most=12, **settings):
    """A closed map in which some streets, and always the first, have been cut open."""
    streets = random_streets(draw, most, **settings).streets
    cut = {"s0", *(name for name in streets if draw.random() < 0.5)}
    return aq.Streets({name: each[:-1] if name in cut else each for name, each in streets.items()})


def as_streets(torus):
    """The same torus as `Streets`, and by id there, each link's id on the torus."""
    rings = [torus.ring(ring) for ring in range(torus.rows + torus.cols)]
    stops = [[torus.junction_name(torus.head[link]) for link in [*ring, ring[0]]] for ring in rings]
    return aq.Streets(dict(enumerate(stops))), [link for ring in rings for link in ring]


def random_start(seed, loads=SATURATED_LOADS, most=6, **settings):
    draw = random.Random(seed)
    return aq.Scenario(random_torus(draw, most), draw.choice(loads), seed=seed, **settings)


def same_run(one, other):
    """Whether two results agree in all but what only actors have."""
    skipped = {
        "engine": None,
        "messages": None,
        "messages_by_kind": None,
        "hops": None,
        "scenario": None,
    }
    return (
        one.to_json() | skipped == other.to_json() | skipped
        and (one.history.queues == other.history.queues).all()
        and (one.history.green == other.history.green).all()
    )


def scribe(link):
    """A rule with memory, notes and draws, whose every part changes what it does."""
    lead = link.queue - link.orth.queue + link.succ.note - link.borth.note
    flow = aq.Flow.FORWARD if lead + link.memory > 2 else aq.Flow.HOLD
    if link.random() < 0.2 and link.random() < 0.7:
        flow = aq.Flow.BACKWARD
    return aq.Decision(flow, (link.memory + link.pred_shift + 2) % 3, link.queue % 2)


def needs(what, found):
    """Skip for want of a program, except in CI, which must have them all."""
    if not found:
        (pytest.fail if os.environ.get("ACTORQ_FULL_TESTS") else pytest.skip)(f"needs {what}")
    return found
