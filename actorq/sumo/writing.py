"""Write a scenario's map and demand as SUMO's two files.

SUMO's own tool for building networks is not among its Python packages, so this writes the finished
form. Each link is an edge of one lane, and a car crosses a junction in no time.
"""

import itertools
import os
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from actorq.model.maps import ABSENT, Map
from actorq.model.streets import Streets
from actorq.model.traffic import RoundRates
from actorq.scenario.scenario import Scenario, as_scenario
from actorq.sumo.comparing import MOST_SECONDS
from actorq.support.errors import InputError, between, whole
from actorq.support.files import PathLike
from actorq.support.writing import check_writable, replacing
from actorq.trace.draw.layout import lay_out

SPEED = 13.89  # metres a second, which is 50 km/h
GREEN, YELLOW = 42, 3  # seconds, as in the programs that SUMO's own tools write
MOST_CARS, MOST_CROSSINGS = 10**6, 10**7


def write(
    scenario: Scenario,
    name: PathLike,
    *,
    seconds: int = 900,
    slot: int = 10,
    length: float = 150,
    overwrite: bool = False,
) -> tuple[Path, Path]:
    """Write a scenario's map as ``NAME.net.xml``, and its demand as ``NAME.rou.xml``.

    The starting queues stand at their lights, as far as they fit. Cars then arrive just as in
    actorq's own run from the same seed, and turn and depart by the rates of the round in which they
    arrived. The signal program gives the two ways into a junction 42 s of green each.

    Args:
        name: The two files' path, less their endings.
        seconds: How long the demand lasts.
        slot: The seconds in one green slot, so that a round lasts twice that.
        length: Every link's length in metres, whatever the positions. A car takes up 7.5.
        overwrite: Whether to replace files that are there.

    Returns:
        The paths of the network and of the routes.

    Raises:
        InputError: If a file exists or cannot be written, the scenario has events, or there would
            be over 1,000,000 cars.
    """
    seconds = whole("the seconds of demand", seconds, 1, MOST_SECONDS)
    slot, length = whole("the seconds of a slot", slot, 1, 3600), between("length", length, 20, 1e5)
    if as_scenario(scenario).events:
        raise InputError("SUMO's files cannot hold events; give a scenario that has none")
    paths = Path(f"{os.fspath(name)}.net.xml"), Path(f"{os.fspath(name)}.rou.xml")
    for path in paths:
        check_writable(path)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or overwrite it (--force)")
    roots = _network(scenario.torus, length), _routes(scenario, seconds, 2 * slot, length)
    with replacing(paths[0]) as network, replacing(paths[1]) as routes:
        for root, draft in zip(roots, (network, routes), strict=True):
            indent(root)
            ElementTree(root).write(draft, "utf-8", xml_declaration=True)
    return paths


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    return SubElement(parent, tag, {key.rstrip("_"): str(v) for key, v in attributes.items()})


def _id(name: str) -> str:
    """SUMO forbids spaces and many other characters in an id. `read_map` undoes this."""
    return quote(name, safe="@")


def _network(torus: Map, length: float) -> Element:
    layout, edges = lay_out(torus), [_id(torus.name(link)) for link in range(torus.links)]
    nodes = [_id(torus.junction_name(junction)) for junction in range(torus.junctions)]

    def point(place: complex) -> tuple[str, str]:
        return f"{place.real * length:.2f}", f"{-place.imag * length:.2f}"

    net, ends = Element("net", version="1.20"), list[tuple[str, complex, str]]()
    box = ",".join(
        [*point(-1 + (layout.corner.imag + 1) * 1j), *point(layout.corner.real + 1 - 1j)]
    )
    _add(net, "location", netOffset="0,0", convBoundary=box, origBoundary=box, projParameter="!")
    for link, street in enumerate(_street_names(torus)):
        curve, id, pred = layout.of(link), edges[link], torus.pred.item(link)
        # No junction's id has a "+", which `_id` would have quoted.
        tail = f"{id}+from" if pred == ABSENT else nodes[torus.head[pred]]
        head = f"{id}+to" if torus.head[link] == ABSENT else nodes[torus.head[link]]
        ends += [(tail, curve.place(0), "")] * (pred == ABSENT)
        ends += [(head, curve.place(1), f"{id}_0")] * int(torus.head[link] == ABSENT)
        edge = _add(net, "edge", id=id, from_=tail, to=head, name=street, priority=1)
        shape = " ".join(
            ",".join(point(curve.place(share))) for share in np.linspace(0.03, 0.97, 5)
        )
        _add(edge, "lane", id=f"{id}_0", index=0, speed=SPEED, length=length, shape=shape)

    ways = [list(_ways_through(torus, junction)) for junction in range(torus.junctions)]
    for node, own in zip(nodes, ways, strict=True):
        program = _add(net, "tlLogic", id=node, type="static", programID=0, offset=0)
        for link in dict.fromkeys(link for link, _ in own):
            for seconds, letter in ((GREEN, "G"), (YELLOW, "y"))[: len(own)]:
                state = "".join(letter if each == link else "r" for each, _ in own)
                _add(program, "phase", duration=seconds, state=state)
    for node, place, own in zip(nodes, layout.junctions, ways, strict=True):
        lanes = " ".join(dict.fromkeys(f"{edges[link]}_0" for link, _ in own))
        junction = _node(net, node, "traffic_light", point(place), lanes)
        for index, (link, _) in enumerate(own):
            foes = "".join("0" if other == link else "1" for other, _ in reversed(own))
            _add(junction, "request", index=index, response="0" * len(own), foes=foes)
    for node, place, lanes in ends:
        _node(net, node, "dead_end", point(place), lanes)
    for node, own in zip(nodes, ways, strict=True):
        for index, (link, onward) in enumerate(own):
            is_right = (layout.of(onward).way(0) / layout.of(link).way(1)).imag > 0
            way = "s" if onward == torus.succ[link] else "r" if is_right else "l"
            signal = {"tl": node, "linkIndex": index, "dir": way, "state": "o"}
            _add(
                net,
                "connection",
                from_=edges[link],
                to=edges[onward],
                fromLane=0,
                toLane=0,
                **signal,
            )
    return net


def _node(net: Element, id: str, kind: str, place: tuple[str, str], lanes: str) -> Element:
    x, y = place
    return _add(net, "junction", id=id, type=kind, x=x, y=y, incLanes=lanes, intLanes="", shape="")


def _street_names(torus: Map) -> list[str]:
    """By link id."""
    if isinstance(torus, Streets):
        streets = list(torus.streets)
    else:
        rows, cols = torus.grid_shape
        streets = [*(f"row{row}" for row in range(rows)), *(f"col{col}" for col in range(cols))]
    names = np.empty(torus.links, object)
    for street, links in zip(streets, torus.by_street, strict=True):
        names[links] = street
    return list(names)


def _ways_through(torus: Map, junction: int) -> Iterator[tuple[int, int]]:
    """Each link into a junction, with each link out of it."""
    links = [link for link in torus.entering[:, junction].tolist() if link != ABSENT]
    return itertools.product(links, torus.succ[links].tolist())


def _routes(scenario: Scenario, seconds: int, round_length: int, length: float) -> Element:
    torus, routes, crossings = scenario.torus, Element("routes"), 0
    edges = [_id(torus.name(link)) for link in range(torus.links)]
    draw = random.Random(scenario.seed)  # whose `random` is the same in every Python
    for number, (second, link, rates) in enumerate(_cars(scenario, seconds, round_length, draw)):
        # Far enough that it cannot get to the end, even at twice the speed limit.
        most = int((seconds - (second or 0)) * 2 * SPEED / length) + 2
        route, departs = _route(torus, link, rates, most, draw)
        if (crossings := crossings + len(route)) > MOST_CROSSINGS or number >= MOST_CARS:
            limits = f"{MOST_CARS:,} cars or {MOST_CROSSINGS:,} crossings"
            raise InputError(f"the demand is past the limit of {limits}; use fewer cars or seconds")
        start = {"departPos": "last"} if second is None else {"departSpeed": "max"}
        car = _add(routes, "vehicle", id=number, depart=f"{second or 0:.2f}", **start)
        if departs:
            car.set("arrivalPos", "0")
        _add(car, "route", edges=" ".join(edges[each] for each in route))
    return routes


def _cars(
    scenario: Scenario, seconds: int, round_length: int, draw: random.Random
) -> Iterator[tuple[float | None, int, RoundRates]]:
    """In order of time: when each appears, or None if it is there from the start, and where."""
    torus, traffic = scenario.torus, scenario.traffic
    for round, began in enumerate(range(0, seconds, round_length), start=1):
        rates = traffic.rates_in(torus, round)
        for link, queue in enumerate(scenario.queues.tolist() if round == 1 else ()):
            yield from itertools.repeat((None, link, rates), queue)
        links = np.repeat(np.arange(torus.links), rates.demand(scenario.seed, round).arrivals)
        due = sorted((began + draw.random() * round_length, link) for link in links.tolist())
        yield from ((second, link, rates) for second, link in due if second < seconds)


def _route(
    torus: Map, link: int, rates: RoundRates, most: int, draw: random.Random
) -> tuple[list[int], bool]:
    """Its links, and whether it departs as it enters the last, and not at that one's end."""
    route = [link]
    while len(route) < most and (succ := torus.succ.item(link)) != ABSENT:
        if draw.random() < rates.depart[link]:
            return [*route, succ], True
        link = torus.borth.item(succ) if draw.random() < rates.turn[link] else succ
        route.append(link)
    return route, False
