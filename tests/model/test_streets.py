"""Maps of streets: their tables, their files, and what they refuse."""

import itertools
import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

import actorq as aq
from actorq.model import dynamics
from tests.support import as_streets, random_open_streets, random_streets, random_torus

pytestmark = pytest.mark.usefixtures("empty_folder")

CIRCLES = {
    "outer": ["a", "c", "b", "d", "a"],
    "inner": ["a", "e", "b", "f", "a"],
    "cross": ["c", "e", "d", "f", "c"],
}
ODD_NAMES = {"=1+1": ["a,b", "#c", 'd "e"', "a,b"], "#Straße: Nord": ["#c", "<f>", "a,b", "#c"]}


def any_streets(seed):
    return (random_open_streets if seed % 2 else random_streets)(random.Random(seed))


def neighbours_by_name(streets):
    """Each link's succ, pred, orth and borth, from the junctions that it leaves and enters."""
    ends = {}
    for street, stops in streets.items():
        is_closed = len(stops) > 1 and stops[0] == stops[-1]
        for tail, head in itertools.pairwise(stops if is_closed else [None, *stops, None]):
            ends[f"{street}@{head or 'exit'}"] = street, tail, head

    def find(own, side, junction, street):
        fits = (n for n, e in ends.items() if e[side] == junction and (e[0] == street) == own)
        return next(fits, None) if junction else None

    ways = [(True, 1, 2), (True, 2, 1), (False, 2, 2), (False, 1, 1)]
    return {n: [find(own, side, e[at], e[0]) for own, side, at in ways] for n, e in ends.items()}


@pytest.mark.parametrize("seed", range(30))
def test_the_tables_match_a_search_by_name(seed):
    city = any_streets(seed)
    named = {
        city.name(link): [None if n is None else city.name(n) for n in city.neighbours(link)]
        for link in range(city.links)
    }
    assert named == neighbours_by_name(city.streets)
    across, down = city.crossings
    assert city.horizontal[across].all()
    assert not city.horizontal[down].any()


@pytest.mark.parametrize("seed", range(30))
def test_two_families_are_found_just_when_some_colouring_has_them(seed):
    city = any_streets(seed)
    stops = list(map(set, city.streets.values()))
    meet = [(a, b) for a, b in itertools.combinations(range(len(stops)), 2) if stops[a] & stops[b]]
    colourings = itertools.product([0, 1], repeat=len(stops))
    assert city.has_two_families == any(all(c[a] != c[b] for a, b in meet) for c in colourings)


@pytest.mark.parametrize("seed", range(30))
def test_any_shifts_can_be_asked_for_with_flows(seed):
    city = random_streets(random.Random(seed), crossing=0.4)
    shifts = np.random.default_rng(seed).integers(-1, 2, city.junctions).astype(np.int8)
    green = dynamics.greens(city, dynamics.flows_for(city, shifts))
    assert (green == 1 + np.where(city.horizontal, 1, -1) * shifts[city.head]).all()
    full = np.full(city.links, 9)
    assert (dynamics.cross(city, full, green)[0] == 9 + dynamics.change_by(city, shifts)).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_torus_as_streets_has_the_same_neighbours_and_families(seed):
    torus = random_torus(random.Random(seed))
    city, ids = as_streets(torus)
    for port in ("succ", "pred", "orth", "borth"):
        assert (np.array(ids)[getattr(city, port)] == getattr(torus, port)[ids]).all()
    assert (city.horizontal == torus.horizontal[ids]).all()


def test_the_maps_that_actorq_makes():
    grid = aq.Streets.grid(2, 3)
    assert grid.streets["row1"] == ["r1c2", "r1c1", "r1c0"]
    assert grid.entries == ["row0@r0c0", "row1@r1c2", "col0@r0c0", "col1@r1c1", "col2@r0c2"]
    assert (grid.links, grid.is_open, grid.positions["r1c2"]) == (17, True, (2, -1))
    twisted = aq.Streets.twisted_torus(4, 2, twist=2)
    assert twisted.streets["row0"] == ["r0c0", "r0c1", "r2c0", "r2c1", "r0c0"]
    assert (twisted.links, twisted.is_open, twisted.has_two_families) == (16, False, True)
    assert aq.Streets.random(4, seed=3).streets == {
        "s0": ["j0", "j3", "j0"],
        "s1": ["j1", "j0", "j1"],
        "s2": ["j2", "j1", "j2"],
        "s3": ["j2", "j3", "j2"],
    }
    assert (
        aq.Streets.random(30) == aq.Scenario("random:30:1").torus != aq.Streets.random(30, seed=2)
    )
    for streets in (2, 3, 6, 7):
        assert aq.Streets.random(40, streets=streets, two_families=True).has_two_families


@pytest.mark.parametrize(
    ("streets", "words"),
    [
        ({"a": "xy", "b": ["x"]}, "street 'a' must list its junctions in order"),
        ({"a": {"x", "y"}}, "must list its junctions in order"),
        ({"a": ["x", "y"], "b": ["x"], "c": ["z", "x"]}, "'x' is on streets 'a', 'b' and 'c'"),
        ({"a": ["x", "y", "x", "z"]}, "street 'a' passes junction 'x' twice"),
        ({"a": ["x", "x", "x"]}, "passes junction 'x' twice"),
        ({"a": ["x", "x"]}, "needs two junctions"),
        ({"a": []}, "street 'a' has no junctions"),
        ({"a": ["x", "exit"]}, "two links would be called 'a@exit'"),
        ({"a@b": ["c"], "a": ["b@c"]}, "two links would be called 'a@b@c'"),
        ({1: ["x"], "1": ["y"]}, "two streets are called '1'"),
        ({"a": ["x", None]}, "a junction of street 'a' is a line of text, not None"),
        ({"a\nb": ["x"]}, "the name of a street"),
        ({"a": itertools.count()}, "past the limit of 2,000,000 links"),
        ({}, "a map lists each street's junctions"),
    ],
)
def test_a_bad_map_gets_one_line(streets, words):
    with pytest.raises(aq.InputError, match=words) as caught:
        aq.Streets(streets)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("position", [None, (1,), (1, "2"), (0, float("nan")), "12"])
def test_every_junction_needs_a_sound_position(position):
    with pytest.raises(aq.InputError, match="'y'"):
        aq.Streets({"a": ["x", "y"]}, {"x": (0, 0)} | ({"y": position} if position else {}))


def test_links_go_by_name():
    city = aq.Streets(CIRCLES)
    assert (city.id("outer@c"), city.name(1), city.ring(1)) == (1, "outer@c", [4, 5, 6, 7])
    with pytest.raises(aq.InputError, match="did you mean 'outer@c'"):
        city.id("Outer@c")
    with pytest.raises(aq.InputError, match="a link's id"):
        city.name(-2)
    assert aq.Scenario(city, "hot-spot:3:9:outer@c").queues.tolist() == [3, 9] + [3] * 10
    assert city.ring_sums(aq.Scenario(city, "rings:50").queues).tolist() == [50] * 3
    assert city.neighbours("outer@c") == city.neighbours(1)


def test_a_map_in_pieces_says_so():
    pieces = aq.Streets({"A": [1, 2, 1], "B": [3, 4, 3], "C": [4, 5, 4]})
    assert "3 streets in 2 separate parts" in str(aq.run(aq.Scenario(pieces, rounds=0)))
    assert "parts" not in str(aq.run(aq.Scenario(aq.Streets(CIRCLES), rounds=0)))


def test_a_view_made_by_hand_can_lack_neighbours():
    view = aq.LinkView.build(5, others=3, orth=None, succ_succ=None)
    assert (view.orth.absent, view.orth.succ.absent, view.succ.succ.absent) == (True,) * 3
    assert (view.orth.queue, view.succ.queue, view.succ.orth.queue) == (0, 3, 3)


def test_a_queue_file_has_no_comment_where_a_link_is_and_warns_of_a_misspelled_rate():
    Path("queues.csv").write_text("link,queue,arrivals\n# 1 is busy\n#1 Ave@a,5,1\n#1 Ave@b,6,1")
    with pytest.warns(UserWarning, match="'arrivals' is not read; did you mean 'arrive'"):
        read = aq.Scenario.from_queue_file("queues.csv", torus=aq.Streets({"#1 Ave": [*"aba"]}))
    assert read.queues.tolist() == [5, 6]


def test_a_map_is_the_same_after_a_file_or_a_pickle():
    city = aq.Streets(ODD_NAMES, {"a,b": (0, 1), "#c": (2.5, 1), 'd "e"': (0, 0), "<f>": (3, 3)})
    city.save("city.json")
    for again in (aq.Streets.load("city.json"), pickle.loads(pickle.dumps(city))):
        assert (again, hash(again), again.positions) == (city, hash(city), city.positions)
    Path("bare.json").write_text(json.dumps(ODD_NAMES), "utf-16")
    assert aq.Streets.load("bare.json") == city


def test_a_stored_map_of_format_1_opens_whole():
    city = aq.Streets.load(Path(__file__).parent.parent / "cases" / "format-1.map.json")
    assert (city, str(city)) == (aq.Streets.grid(1, 2), "grid:1x2")
    assert city.positions == {"r0c0": (0, 0), "r0c1": (1, 0)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"a": ["x"], "a": ["y"]}', "has the key 'a' more than once"),
        ('{"a": ["x"],\n}', "line 2"),
        ('{"streets": {"a": ["x"]}, "format": 2}', "upgrade actorq"),
        ("[1]", "city.json: a map lists"),
        ('{"a": ["x"], "positions": {"x": [0, 0]}}', 'or else like {"streets"'),
        ('{"streets": [{"a": ["x"]}]}', 'or else like {"streets"'),
    ],
)
def test_a_bad_file_gets_one_line(text, words):
    Path("city.json").write_text(text)
    with pytest.raises(aq.InputError, match=words):
        aq.Streets.load("city.json")


def test_a_queue_file_keeps_odd_names_as_text_and_may_have_rates():
    city = aq.Streets(ODD_NAMES)
    start = aq.Scenario(city, rounds=0)
    aq.run(start).save_queues("queues.csv")
    header, *lines = Path("queues.csv").read_text().splitlines()
    assert lines[0].startswith("\"'=1+1@")
    assert (aq.Scenario.from_queue_file("queues.csv", torus=city).queues == start.queues).all()
    with pytest.raises(aq.InputError, match="give its map too"):
        aq.Scenario.from_queue_file("queues.csv")

    def read(*lines):
        Path("queues.csv").write_text("\n".join(lines))
        return aq.Scenario.from_queue_file("queues.csv", torus=city)

    rated = read(f"{header},arrive", f"{lines[0]},0.5", *lines[1:])
    assert rated.traffic.arrive == (0.5, 0, 0, 0, 0, 0)
    with pytest.raises(aq.InputError, match="line 2: turn"):
        read(f"{header},turn", f"{lines[0]},7", *lines[1:])
    with pytest.raises(aq.InputError, match=r"line 8: .* is already on line 2"):
        read(header, *lines, lines[0])
    with pytest.raises(aq.InputError, match="=1\\+1@a,b is missing"):
        read(header, *lines[1:])
