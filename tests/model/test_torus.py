import random

import numpy as np
import pytest

import actorq as aq
from actorq.model import draws, dynamics
from tests import oracles
from tests.support import random_start, random_torus


@pytest.mark.parametrize("seed", range(15))
def test_neighbours_meet_where_they_should(seed):
    torus = random_torus(random.Random(seed))
    links = oracles.geometry(torus)
    for link, (axis, tail, head) in enumerate(links):
        succ, pred, orth, borth = (links[other] for other in torus.neighbours(link))
        assert (succ[0], succ[1], pred[0], pred[2]) == (axis, head, axis, tail)
        assert (orth[0], orth[2], borth[0], borth[1]) == (1 - axis, head, 1 - axis, tail)
        assert torus.id(torus.name(link)) == link
        assert torus.horizontal[link] == (axis == 0)


@pytest.mark.parametrize("seed", range(30))
def test_a_round_matches_the_plain_model_on_short_queues(seed):
    start = random_start(seed, ["uniform:0..3", "uniform:2..3"])
    torus, flows = start.torus, np.random.default_rng(seed).integers(-1, 2, start.torus.links)
    asked = [set() for _ in range(torus.junctions)]
    for flow, (axis, tail, head) in zip(flows, oracles.geometry(torus), strict=True):
        if flow:
            asked[head if flow > 0 else tail].add(-flow if axis else flow)
    shifts = [sum(ways) for ways in asked]  # both ways cancel, however many ask
    after, _ = dynamics.cross(torus, start.queues, dynamics.greens(torus, flows.astype(np.int8)))
    assert tuple(after) == oracles.one_round(torus, start.queues.tolist(), shifts)


@pytest.mark.parametrize("seed", range(12))
def test_lemmas_4_1_and_5_1_and_theorem_5_2(seed):
    draw = np.random.default_rng(seed)
    anything = aq.central(lambda network: draw.integers(-1, 2, network.torus.junctions))
    start = random_start(seed, most=4, control=anything, rounds=12)
    torus, result = start.torus, aq.run(start, history=True)
    links, cycles = oracles.geometry(torus), oracles.conflict_cycles(torus)
    assert result.first_dry is None
    for cycle in cycles:
        assert torus.is_conflict_cycle(cycle)
        tails, heads = ([links[link][end] for link in cycle] for end in (1, 2))
        assert len(tails) - len(set(tails)) == len(heads) - len(set(heads))  # entries and exits
        assert len(set(result.history.queues[:, cycle].sum(axis=1))) == 1
    bound = max(-(-start.queues[cycle].sum() // len(cycle)) for cycle in cycles)
    assert result.longest_by_round.min() >= bound == result.cycle_bound


def test_a_conflict_path_leaves_each_link_by_its_far_side():
    torus = aq.Torus(4)
    succ, _, orth, _ = torus.neighbours(0)
    assert torus.is_conflict_path([0, orth, torus.pred[orth]])
    assert not torus.is_conflict_path([0, orth, torus.succ[orth]])
    assert not torus.is_conflict_cycle([0, succ, torus.succ[succ]])


def test_loads_keep_their_promises():
    torus = aq.Torus(5, 7)
    assert set(aq.Scenario(torus, "uniform:3..6").queues) == {3, 4, 5, 6}
    assert set(torus.ring_sums(aq.Scenario(torus, "rings:90").queues)) == {90}
    hot = aq.Scenario(torus, "hot-spot:5:50:r2c3E").queues
    assert (hot[torus.id("r2c3E")], hot.sum()) == (50, 5 * 69 + 50)
    scrambled = aq.Scenario(torus, "scrambled:6:50")
    assert scrambled.queues.max() > 6 == aq.find_optimum(scrambled).saturated_optimum


@pytest.mark.parametrize("load", ["uniform:0..99", "rings:500", "scrambled:40", "hot-spot:1:9"])
def test_a_load_depends_on_the_seed_and_not_the_control(load):
    start = aq.Scenario(8, load)
    assert (start.queues == start.replace(control="flooding").queues).all()
    assert (start.queues != start.replace(seed=2).queues).any()


def test_seeds_keep_their_meaning():
    """Stored sweeps are repeated from their seeds, so these may never change."""
    assert aq.Scenario(2, "uniform:0..99").queues.tolist() == [42, 12, 57, 74, 18, 30, 0, 17]
    assert aq.Scenario(2, "rings:20").queues.tolist() == [9, 11, 13, 7, 14, 9, 6, 11]


@pytest.mark.parametrize(
    ("size", "level", "rounds"), [(3, 2, 5), (4, 9, 3), (4, 9, 4), (70, 15, 20)]
)
def test_a_scrambled_load_is_its_rounds_of_shifts_one_by_one(size, level, rounds):
    torus, x, room = aq.Torus(size), 0, level - 2
    for round in range(rounds):
        drawn = draws.bits(draws.key(7, draws.Purpose.LOAD, round), torus.junctions)
        x = np.clip(x + (drawn % 3).astype(int) - 1, -(room // 2), room - room // 2)
    source, target = np.transpose(oracles.arcs(torus))
    queues = aq.loads.scrambled(level, rounds).queues(torus, 7)
    assert queues.tolist() == (level + x[source] - x[target]).tolist()
