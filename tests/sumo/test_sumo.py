"""Real SUMO, on networks that the tests write."""

import itertools
import json
import random
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import libsumo
import pytest

import actorq as aq
from actorq.cli import main
from actorq.sumo import session
from tests.model.test_streets import ODD_NAMES
from tests.protocols import Longest
from tests.support import random_open_streets, random_streets

pytestmark = pytest.mark.usefixtures("empty_folder")

GRID = aq.Streets.grid(2)
NO_SIGNAL_AT_A = (
    ('id="a" type="traffic_light"', 'id="a" type="priority"'),
    (' tl="a" linkIndex="0" dir="s" state="o"', ' dir="s" state="M"'),
    (r'(?s)<tlLogic id="a".*?</tlLogic>', ""),
)


def grid_files(rate=3.0, seconds=200, name="grid"):
    traffic = aq.Traffic(arrive=dict.fromkeys(GRID.entries, rate), turn=0.2)
    return aq.sumo.write(aq.Scenario(GRID, "uniform:0", traffic=traffic), name, seconds=seconds)


def edit(path, *pairs):
    text = Path(path).read_text()
    for old, new in pairs:
        assert re.search(old, text)
        text = re.sub(old, new, text)
    Path(path).write_text(text)


@pytest.fixture
def each_second(monkeypatch):
    """Have a function called after each of SUMO's steps."""

    def each_second(function):
        step = libsumo.simulation.step
        monkeypatch.setattr(libsumo.simulation, "step", lambda: (step(), function()))

    return each_second


def lights():
    """By light, the letters that each of its incoming edges is shown, as SUMO itself has them."""
    found, api = {}, libsumo.trafficlight
    for light in api.getIDList():
        for ((lane, *_),), letter in zip(
            api.getControlledLinks(light), api.getRedYellowGreenState(light), strict=True
        ):
            found.setdefault(light, {}).setdefault(lane.removesuffix("_0"), set()).add(letter)
    return found


def erratic(link):
    return [aq.Flow.FORWARD, aq.Flow.HOLD, aq.Flow.BACKWARD][int(link.random() * 3)]


def check_lights(seconds, yellow):
    for light, ways in seconds[0].items():
        for second in seconds:
            assert sum(letters != {"r"} for letters in second[light].values()) <= 1
        for way in ways:
            shown = "".join(min(second[light][way]) for second in seconds)
            assert re.fullmatch(f"(r|G+y{{{yellow}}}r)*(G+y*)?", shown), shown


@pytest.mark.parametrize("control", [erratic, Longest, "flooding"])
def test_no_junction_is_ever_green_both_ways_whatever_is_lost(control, each_second):
    seconds, crashes = [], [aq.Crash("row0@r0c1", (2, 3)), aq.Crash("coordinator", 4)]
    each_second(lambda: seconds.append(lights()))
    faults = aq.Faults(drop=0.2, duplicate=0.2, delay=(0, 3), crashes=crashes)
    (row,) = aq.sumo.compare(*grid_files(), control, seconds=200, faults=faults, trace="a.db").rows
    check_lights(seconds, yellow=2)
    assert (len(seconds), row["collisions"]) == (200, 0)
    with aq.Trace("a.db") as trace:
        assert trace.check() == []
        for round, link in itertools.product(range(1, 11), ("row0@r0c1", "col1@r0c1")):
            ends = (seconds[20 * round - 11], seconds[20 * round - 1])
            assert trace.why(link, round).green == sum(s["r0c1"][link] == {"G"} for s in ends)


def test_that_check_notices_a_planted_bug(each_second, monkeypatch):
    seconds, show = [], session.Session._show
    each_second(lambda: seconds.append(lights()))
    monkeypatch.setattr(session.Session, "_show", lambda self, to: show(self, to | {0: "G"}))
    aq.sumo.compare(*grid_files(), "fixed", seconds=40)
    with pytest.raises(AssertionError):
        check_lights(seconds, yellow=2)


def test_a_round_begins_with_the_link_that_has_green(each_second):
    shown = []
    each_second(lambda: shown.append(min(lights()["r0c0"]["row0@r0c0"])))
    aq.sumo.compare(*grid_files(), "fixed", seconds=27, slot=4, yellow=1)
    assert "".join(shown) == "rGGG" + "yrrr" + "rrrr" + "rGGG" + "GGGG" + "yrrr" + "rrr"


@pytest.mark.parametrize("control", ["paper-local", "max-pressure"])
def test_metered_to_one_car_a_slot_it_has_actorqs_own_queues(control, each_second):
    start = aq.Scenario(4, "uniform:6..12", control=control, rounds=10, seed=2)
    files, first, slot = aq.sumo.write(start, "torus", seconds=200, length=180), {}, 10
    edit(files[1], ("<routes>", '<routes><vType id="DEFAULT_VEHTYPE" sigma="0" maxSpeed="30"/>'))

    def meter():
        """Turn a lane's signals red once its first car has gone, until the slot ends."""
        for light in libsumo.trafficlight.getIDList():
            for place, lane in enumerate(libsumo.trafficlight.getControlledLanes(light)):
                cars = libsumo.lane.getLastStepVehicleIDs(lane)
                if (second := libsumo.simulation.getTime()) == 1 or second % slot == 0:
                    first[lane] = cars[-1]
                elif first[lane] not in cars:
                    libsumo.trafficlight.setLinkState(light, place, "r")

    each_second(meter)
    city = aq.sumo.read_map(files[0])
    # The paper's rule breaks ties by id, so run actorq's own model on the very same map.
    aq.sumo.compare(*files, control, seconds=200, yellow=0, teleport=0, trace="metered.db")
    with aq.Trace("metered.db") as trace:
        on_sumo = [trace.queues(round).tolist() for round in range(11)]
    assert sorted(on_sumo[0]) == sorted(start.queues.tolist())
    own = aq.run(start.replace(torus=city, load=on_sumo[0]), history=True).history.queues
    assert on_sumo == own.tolist()
    assert on_sumo[0] != on_sumo[-1]


@pytest.mark.parametrize("seed", range(6))
def test_a_written_map_reads_back_and_runs(seed):
    city = (random_open_streets if seed % 2 else random_streets)(random.Random(seed), 7)
    city = aq.Streets(ODD_NAMES) if seed == 0 else city
    traffic = aq.Traffic(arrive=0.5, turn=0.3, depart=0.2)
    scenario = aq.Scenario(city, "uniform:0..3", traffic=traffic, rounds=3, seed=seed)
    files = aq.sumo.write(scenario, "city", seconds=60)
    assert aq.sumo.read_map(files[0]) == city
    agents = aq.run(scenario).agents
    for row in aq.sumo.compare(*files, ["program", "coin-balance"], seconds=61).rows:
        assert (row["cars"], row["warnings"]) == (agents.start + agents.arrived, 0)


def test_the_delay_counts_every_car_finished_or_not(each_second):
    files, losses = grid_files(rate=12), {}

    def add_up():
        for car in libsumo.vehicle.getIDList():
            losses[car] = libsumo.vehicle.getTimeLoss(car) + libsumo.vehicle.getDepartDelay(car)

    each_second(add_up)
    (row,) = aq.sumo.compare(*files, "fixed", seconds=150).rows
    due = {car.get("id"): float(car.get("depart")) for car in ElementTree.parse(files[1]).getroot()}
    delays = [losses.get(car, 150 - second) for car, second in due.items() if second <= 149]
    assert row["waiting_to_depart"] > 20 < row["arrived"]
    assert row["cars"] == len(delays)
    assert row["mean_delay"] == pytest.approx(sum(delays) / len(delays), abs=0.5)


def test_a_link_reads_all_its_cars_or_only_the_halted_ones(each_second):
    files, cars = grid_files(), []
    speeds = libsumo.vehicle.getSpeed
    each_second(
        lambda: cars.append(list(map(speeds, libsumo.edge.getLastStepVehicleIDs("row0@r0c1"))))
    )
    for halted in (False, True):
        cars.clear()
        aq.sumo.compare(*files, "fixed", seconds=100, halted=halted, trace=f"{halted}.db")
        with aq.Trace(f"{halted}.db") as trace:
            read = [trace.why("row0@r0c1", round).queue_after for round in range(1, 6)]
        assert read == [sum(not halted or v < 0.1 for v in each) for each in cars[19::20]]


def test_gridlock_and_teleports_are_reported():
    full = aq.Scenario("twisted:2x2:0", "uniform:9", traffic=aq.Traffic(arrive=2, turn=0.5))
    files = aq.sumo.write(full, "full", length=30)
    stuck = aq.sumo.compare(*files, ["program", "fixed"], seconds=250, teleport=0)
    assert [(bool(row["gridlock"]), row["teleports"]) for row in stuck.rows] == [(True, 0)] * 2
    assert "could not move in 60 s of green" in str(stuck)
    lifted = aq.sumo.compare(*files, "fixed", seconds=100, teleport=30)
    assert lifted.rows[0]["teleports"] > 0
    assert "looks lower than it is" in str(lifted)
    assert aq.sumo.compare(*grid_files(), "fixed", seconds=200).rows[0]["gridlock"] is None


def test_a_jam_is_seen_behind_a_short_edge_and_under_a_program_that_parts_the_turns():
    city = aq.Streets({"s": ["a", "b"], "t": ["b"]})
    network, routes = aq.sumo.write(aq.Scenario(city, [12, 0, 0, 0, 0]), "s", length=60)
    edit(
        network,
        *NO_SIGNAL_AT_A,
        ('(id="s@b_0".*?)length="60.0"', r'\1length="0.8"'),
        ('"GGrr"', '"Grrr"'),
    )
    broken_down = '<route edges="s@exit"/><stop lane="s@exit_0" endPos="6" duration="999"/>'
    edit(routes, ("<routes>", f'<routes><vehicle id="x" depart="0">{broken_down}</vehicle>'))
    for row in aq.sumo.compare(network, routes, ["program", "fixed"], seconds=250).rows:
        assert row["gridlock"]["link"] == "s@b"


def test_edges_with_no_signal_between_them_are_one_link():
    network, routes = aq.sumo.write(aq.Scenario(aq.Streets({"s": ["a", "b"]}), [2, 3, 0]), "s")
    edit(network, *NO_SIGNAL_AT_A)
    assert aq.sumo.read_map(network).streets == {"s": ["b"]}
    aq.sumo.compare(network, routes, "fixed", seconds=20, trace="a.db")
    with aq.Trace("a.db") as trace:
        assert trace.queues(0).tolist() == [5, 0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            ('(id="r[01]c0") type="traffic_light"', r'\1 type="priority"'),
            r"\(r0c0, r1c0\): streets",
        ),
        (('from="r0c0" to="r1c0"', 'from="r0c0" to="r1c1"'), r"\(r1c1\): more than two ways"),
        ((' tl="r0c1" linkIndex="1"', ""), r"\(r0c1\): some cars pass with no signal"),
        (
            ('tl="r0c1" linkIndex="2"', 'tl="r0c1" linkIndex="0"'),
            r"\(r0c1\): one signal serves two",
        ),
        (
            ('(tl="r1c1" linkIndex=".") dir="."', r'\1 dir="l"'),
            r"\(r1c1\): no way in goes straight",
        ),
        ((r'foes="\d+"', 'foes="0000"'), "never cross, as on a two-way street"),
    ],
)
def test_any_other_network_is_refused_by_its_junctions(change, words):
    network, routes = grid_files()
    edit(network, change)
    with pytest.raises(aq.InputError, match=words) as caught:
        aq.sumo.compare(network, routes)
    assert "actorq takes one-way streets" in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["none.net.xml", "grid.rou.xml"], "cannot read none.net.xml: No such file"),
        (["grid.net.xml", "none.rou.xml"], "cannot read none.rou.xml: No such file"),
        (["grid.rou.xml", "grid.net.xml"], "give the .net.xml first"),
        (["cut.xml", "grid.rou.xml"], "cannot read cut.xml as a SUMO network"),
        (["grid.net.xml", "cut.xml"], "SUMO: "),
        (["grid.net.xml", "astray.rou.xml"], "SUMO: The edge 'nowhere'"),
        (["grid.net.xml"], "needs its demand too"),
        (["grid.net.xml", "grid.rou.xml", "--arrive", 1], "--arrive is for making"),
        (
            [
                "grid.net.xml",
                "grid.rou.xml",
                "--control",
                "fixed",
                "--trace",
                "grid.rou.xml",
                "--force",
            ],
            "cannot be the trace",
        ),
        (["grid.net.xml", "grid.rou.xml", "--control", "program", "--drop", 0.1], "no faults"),
        (["grid.net.xml", "grid.rou.xml", "--additional", "cut.xml"], "SUMO: "),
        (["grid.sumocfg"], "give the .net.xml and the .rou.xml"),
        (["--begin", 50], "--begin cannot go"),
        (["--write", "other", "--seconds", 0], "the seconds of demand"),
        (["--write", "other", "--plot", "a.png"], "--plot is for a run"),
        (["grid.net.xml", "grid.rou.xml", "--yellow", 10], "the seconds of yellow"),
        (["grid.net.xml", "grid.rou.xml", "--control", "fixed,even"], "even is for closed rings"),
        (["--map", "grid:2", "--write", "grid"], "grid.net.xml exists"),
    ],
)
def test_a_mistake_gets_one_line(arguments, words, capfd):
    grid_files()
    Path("cut.xml").write_text("<routes><vehicle id=")
    astray = '<routes><vehicle id="a" depart="800"><route edges="nowhere"/></vehicle></routes>'
    Path("astray.rou.xml").write_text(astray)
    assert main(["sumo", *map(str, arguments)]) == 2
    out, errors = capfd.readouterr()
    assert (out, errors.count("\n")) == ("", 1)
    assert words in errors
    assert not libsumo.simulation.isLoaded()


def test_a_missing_extra_is_named(cli, monkeypatch):
    files = grid_files()
    monkeypatch.setitem(sys.modules, "libsumo", None)
    assert 'pip install ".[sumo]"' in cli("sumo", *files)[2]


def test_the_command_compares_repeats_and_draws(cli):
    files = grid_files()
    Path("mine.py").write_text(
        "import actorq\ndef rule(link):\n    print(1)\n    return actorq.Flow.HOLD"
    )
    flags = ["--control", "fixed,program,mine.py:rule", "--seconds", 90, "--seed", 3, "--json"]
    status, out, _ = cli("sumo", *files, *flags, "--trace", "run.db", "--plot", "delays.png")
    fixed, program, mine = json.loads(out)["controls"]
    assert (status, fixed["trace"], program["trace"]) == (0, "run-fixed.db", None)
    assert fixed["mean_delay"] == mine["mean_delay"] != program["mean_delay"]
    assert fixed["cars"] == program["cars"] > fixed["arrived"] > 0
    assert Path("delays.png").stat().st_size
    assert "once SUMO had moved the cars" in cli("trace", "why", mine["trace"], "row0@r0c0", 2)[1]
    assert "slots of 10 s" in cli("trace", "summary", mine["trace"])[1]
    assert cli("view", mine["trace"], "--out", "run.html")[0] == 0
    page = Path("run.html").read_text(encoding="utf-8")
    assert ("no optimum is claimed" in page, "within its warm-up" in page) == (True, False)
    assert "ran on SUMO" in cli("run", "--resume", mine["trace"])[2]
    assert "exists" in cli("sumo", *files, *flags, "--trace", "run.db")[2]


def test_ctrl_c_stops_sumo_and_keeps_the_trace_and_the_finished_rows(cli, each_second):
    seconds = itertools.count()

    def interrupt():
        if next(seconds) == 150:
            raise KeyboardInterrupt

    each_second(interrupt)
    flags = ["--control", "program,fixed", "--seconds", 100, "--trace", "run.db", "--json"]
    status, out, _ = cli("sumo", *grid_files(), *flags)
    assert (status, [row["control"] for row in json.loads(out)["controls"]]) == (130, ["program"])
    assert not libsumo.simulation.isLoaded()
    with aq.Trace("run.db") as trace:
        assert (trace.rounds, trace.partial, trace.check()) == (2, True, [])


def test_a_rule_that_raises_keeps_the_finished_rows():
    with pytest.raises(aq.RuleError) as caught:
        aq.sumo.compare(*grid_files(), ["fixed", lambda link: 1 / 0], seconds=20)
    assert [row["control"] for row in caught.value.comparison.rows] == ["fixed"]
