"""Layouts, figures and exports of `Streets`. The viewer's are in `test_viewer.py`."""

import csv
import io
import json
import random
import sys
from itertools import combinations
from xml.etree import ElementTree

import matplotlib.figure
import numpy as np
import pytest

import actorq as aq
from actorq.trace.draw import junctions
from actorq.trace.draw.layout import lay_out
from tests.support import random_open_streets, random_streets

IN_LINE = {name: (x, 0) for name, x in zip("abcd", (0, 1, 4, 9), strict=True)}
CROWDED = {
    "same way": aq.Streets({1: [*"ab"], 2: [*"ab"]}, IN_LINE),
    "opposite ways": aq.Streets({1: [*"abc"], 2: [*"cba"]}, IN_LINE),
    "two rings of two": aq.Streets({1: [*"aba"], 2: [*"bab"]}),
    "a bypass": aq.Streets({1: [*"abcd"], 2: [*"ad"]}, IN_LINE),
    "one position": aq.Streets({1: [*"abca"], 2: [*"cd"]}, dict.fromkeys("abcd", (5, 5))),
    "apart": aq.Streets({1: [*"abca"], 2: [*"defd"], 3: ["g"], 4: ["h"], 5: ["h"]}),
    "circles": aq.Streets({1: [*"acbda"], 2: [*"aebfa"], 3: [*"cedfc"]}),
    "one junction": aq.Streets.grid(1),
    "twisted": aq.Streets.twisted_torus(3, 2),
}
NAMES = aq.Streets({"=1+1": ["$x^{$", "<b>", "я" * 300], "_a,b": ["<b>", '"q"']})


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


@pytest.mark.parametrize("case", CROWDED)
def test_nothing_lies_on_anything_else(case):
    layout = lay_out(CROWDED[case])
    curves = layout.curves
    marks = [*curves.place(curves.share), *layout.junctions]
    assert min(abs(one - other) for one, other in combinations(marks, 2)) > 0.5
    # Two roads may cross, but not run together.
    roads = curves.place(np.linspace(0.1, 0.9, 200)[:, None]).T
    for one, other in combinations(roads, 2):
        assert (abs(one[:, None] - other).min(axis=1) < 0.03).mean() < 0.2


@pytest.mark.parametrize("seed", range(10))
def test_links_join_their_junctions_within_the_picture(seed):
    streets = (random_streets, random_open_streets)[seed % 2](random.Random(seed))
    layout = lay_out(streets)
    starts, ends = layout.curves.place(0), layout.curves.place(1)
    (waiting,) = (streets.head >= 0).nonzero()
    heads = layout.junctions[streets.head[waiting]]
    assert ends[waiting] == pytest.approx(heads)
    assert starts[streets.succ[waiting]] == pytest.approx(heads)
    reached = layout.curves.place(np.linspace(0, 1, 50)[:, None]) - layout.corner / 2
    assert abs(reached.real).max() < layout.corner.real / 2 + 1
    assert abs(reached.imag).max() < layout.corner.imag / 2 + 1
    junctions._made_up.cache_clear()
    assert (lay_out(streets).junctions == layout.junctions).all()


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (80, 5e6), (1e-4, 52.5)])
def test_positions_keep_their_shape_in_any_unit(scale, offset):
    grid = aq.Streets.grid(2, 3)
    moved = {name: offset + scale * np.array(place) for name, place in grid.positions.items()}
    places = lay_out(aq.Streets(grid.streets, moved)).junctions
    expected = [1.5 * complex(x, -y) for x, y in grid.positions.values()]
    assert places - places[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("side", [6, 24])  # with springs, and without
def test_a_grid_without_positions_is_not_folded(side):
    grid = aq.Streets.grid(side)
    places = dict(zip(grid.positions, lay_out(aq.Streets(grid.streets)).junctions, strict=True))
    rows = np.array([[places[f"r{row}c{col}"] for col in range(side)] for row in range(side)])
    turns = (np.diff(rows, axis=0)[:, 1:] / np.diff(rows, axis=1)[1:]).imag
    assert len(np.unique(np.sign(turns))) == 1


def test_a_twisted_torus_wraps_at_its_edges_and_says_where_to():
    streets = aq.Streets.twisted_torus(4, 4, 1)
    layout = lay_out(streets)
    first = layout.junctions[0]
    eastward = [label for label in layout.labels(streets) if label[2] == pytest.approx(1)]
    assert {name: round((place - first).imag / 1.5) for name, place, _ in eastward} == {
        f"to r{(row + 1) % 4}c0": row for row in range(4)
    }
    assert abs(layout.curves.chord).max() == pytest.approx(1.5)


def test_a_figure_has_each_queue_and_light_on_its_link(record):
    street = aq.Streets({"main": [*"abc"]}, {"a": (0, 0), "b": (0, 1), "c": (0, 2)})
    flows = {10: aq.Flow.FORWARD, 30: aq.Flow.BACKWARD}
    scenario = aq.Scenario(
        street, [10, 20, 30, 40], control=lambda link: flows.get(link.queue, aq.Flow.HOLD), rounds=1
    )
    with aq.Trace(record(scenario)[1]) as trace:
        trace.draw_map(ax=(ax := matplotlib.figure.Figure().subplots()))
    northward = sorted(ax.texts, key=lambda text: -text.get_position()[1])
    assert [text.get_text() for text in northward] == ["8", "a", "22", "b", "29", "c", "39"]
    a, b, _ = drawn(ax, "junctions")[0].get_xydata()
    for gid, junction in (("green", a), ("red", b)):  # and none for the exit's two slots
        (light,) = drawn(ax, gid)[0].get_paths()
        assert light.vertices.mean(axis=0) == pytest.approx(junction, abs=0.15)
    for arrow in drawn(ax, "queues")[0].get_paths():
        assert arrow.vertices[:, 1].argmin() == 2  # its tip


def test_a_large_map_is_a_heat_map_of_lines(record):
    streets = aq.Streets.grid(1, 40)
    with aq.Trace(record(aq.Scenario(streets, range(streets.links), rounds=0))[1]) as trace:
        trace.draw_map(ax=(ax := matplotlib.figure.Figure().subplots()))
    (lines,) = drawn(ax, "queues")
    assert (lines.get_array().tolist(), list(ax.texts)) == (list(range(streets.links)), [])
    (longest,) = drawn(ax, "longest queue")[0].get_xydata()
    assert longest == pytest.approx(lines.get_segments()[-1].mean(axis=0))


def test_names_stay_text_in_figures(record, cli):
    _, path = record(aq.Scenario(NAMES, [50, *[5] * 6], rounds=1))

    def words(*options):
        assert cli("draw", path, *options, "-o", "a.svg")[0] == 0
        return {text.strip() for text in ElementTree.parse("a.svg").getroot().itertext()}

    assert words("map", "--round", 0) > {
        *("$x^{$", "<b>", '"q"', "яяяяяяя…яяяяяя", "street _a,b"),
        "longest queue 50, at =1+1@$x^{$",
    }
    assert words("spacetime", "--link", "=1+1@<b>") > {"pred =1+1@$x^{$", "orth _a,b@<b>"}
    assert "_a,b@<b>" in words("spacetime", "--link", '"_a,b@<b>"')


def test_names_stay_text_in_exports(record):
    def exported(format):
        trace.export(format, text := io.StringIO())
        return text.getvalue()

    with aq.Trace(record(aq.Scenario(NAMES, rounds=1))[1]) as trace:
        rows = list(csv.DictReader(io.StringIO(exported("csv"))))
        lines = list(map(json.loads, exported("jsonl").splitlines()))
        events = json.loads(exported("perfetto"))
    names = {NAMES.name(link) for link in range(NAMES.links)}
    for end in ("sender", "receiver"):
        assert {row[end] for row in rows} == {name.replace("=", "'=") for name in names}
        assert {line[end] for line in lines} == names
    assert {event["args"]["name"] for event in events if event["name"] == "thread_name"} == names


def test_only_a_map_without_positions_needs_an_extra_to_view(record, cli, monkeypatch):
    for module in ("networkx", "matplotlib"):
        monkeypatch.setitem(sys.modules, module, None)
    junctions._made_up.cache_clear()
    assert cli("view", record(aq.Scenario(aq.Streets.grid(2), rounds=1))[1])[0] == 0
    status, _, errors = cli("view", record(aq.Scenario(NAMES, rounds=1))[1])
    assert (status, errors.count("\n")) == (2, 1)
    assert "has no positions needs the extra 'plot'" in errors


@pytest.mark.slow
def test_an_animation_and_an_environment_draw_streets(record):
    scenario = aq.Scenario(NAMES, rounds=2)
    with aq.Trace(record(scenario)[1]) as trace:
        assert trace.draw_animation().rounds == (0, 1, 2)
    env = aq.envs.parallel_env(scenario, render_mode="rgb_array")
    env.reset()
    start = env.render()
    env.step({})
    assert env.render().shape == start.shape
    assert (env.render() != start).any()
