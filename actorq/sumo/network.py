"""Read a SUMO network as `Streets`, and note which of its edges and signals are each link's.

In SUMO a *node* joins one-way *edges*, and a *connection* leads from a lane of one edge to a lane
of another. A node with signals is a junction here. A node without them must be an end of the road,
or else just lead from one edge into the next, and the two are then one link.
"""

import os
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import unquote

from actorq.model.streets import Streets
from actorq.support.errors import InputError, import_extra
from actorq.support.files import PathLike
from actorq.support.text import count, first_line

SUPPORTED = (
    "actorq takes one-way streets that meet only at signals, with at most two ways in and two out, "
    "and each way in going straight on or ending there"
)
_MOST_NAMED = 5  # junctions, in one message

Edge: TypeAlias = Any  # sumolib's, which have no types
Node: TypeAlias = Any


class Signal(NamedTuple):
    """One letter of the state of one of SUMO's traffic lights, which may serve several nodes."""

    light: str
    place: int


class Network(NamedTuple):
    streets: Streets
    edges: list[list[str]]  # by link, in order; none for the exit of a street that ends at a light
    signals: list[list[Signal]]  # by link, those at its head
    ways_in: list[list[int]]  # by junction, its links, in the order of their edges in the file


def read_map(network: PathLike) -> Streets:
    """Read the map of a SUMO `network`, a ``.net.xml`` file, as `compare` does.

    A junction has the id of its node. A street has the name of its first edge, unless that is
    missing or shared, and then that edge's id.

    Raises:
        InputError: If the file is no network, or has a junction that actorq cannot run, or the
            extra ``sumo`` is not installed.
    """
    return read_network(network).streets


def read_network(path: PathLike) -> Network:
    net = _parsed(path)
    edges = [edge for edge in net.getEdges() if _is_a_road(edge)]
    ahead: dict[Edge, Edge] = {}
    unfit: dict[str, list[str]] = {}
    for node in net.getNodes():
        try:
            ahead |= _straight_on(node)
        except InputError as reason:
            unfit.setdefault(str(reason), []).append(node.getID())
    if unfit:
        reasons = "; ".join(f"{_named(nodes)}: {reason}" for reason, nodes in unfit.items())
        raise InputError(f"{path}: {reasons}. {SUPPORTED}")
    roads = [links for road in _roads(edges, ahead) if (links := _links_of(road, ahead))]
    if not roads:
        raise InputError(f"{path} has no junction with signals. {SUPPORTED}")
    try:
        streets = _as_streets(roads, os.path.basename(path))
    except InputError as error:
        raise InputError(f"{path}: {error}. {SUPPORTED}") from None
    links = [link for road in roads for link in road]
    signals = [_signals_of(link[-1]) if _waits(link) else [] for link in links]
    owners = Counter(signal for each in signals for signal in each)
    if shared := [light for (light, _), links in owners.items() if links > 1]:
        lights = _named(list(dict.fromkeys(shared)))
        raise InputError(f"{path}: {lights}: one signal serves two ways in. {SUPPORTED}")
    ways_in: list[list[int]] = [[] for _ in range(streets.junctions)]
    ending_with = {link[-1]: id for id, link in enumerate(links) if _waits(link)}
    for id in (ending_with[edge] for edge in edges if edge in ending_with):
        ways_in[streets.head[id]].append(id)
    return Network(streets, [[edge.getID() for edge in link] for link in links], signals, ways_in)


def _parsed(path: PathLike) -> Any:
    sumolib = import_extra("sumolib", "sumo", "reading a SUMO network")
    check_readable(path)
    try:
        net = sumolib.net.readNet(os.path.abspath(path), lxml=False)
    except Exception as error:  # sumolib checks nothing, so any error may come of a bad file
        reason = first_line(str(error)).removeprefix(f"{os.path.abspath(path)}:")
        raise InputError(f"cannot read {path} as a SUMO network: {reason}") from None
    if not net.getEdges():
        raise InputError(f"{path} has no edges; give the .net.xml first, and then the routes")
    return net


def check_readable(path: PathLike) -> None:
    try:
        open(path, "rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _is_a_road(edge: Edge) -> bool:
    return any(lane.getPermissions() - {"pedestrian"} for lane in edge.getLanes())


def _has_signals(node: Node) -> bool:
    return str(node.getType()).startswith("traffic_light")


def _connections(edge: Edge) -> list[Any]:
    return [each for to, some in edge.getOutgoing().items() if _is_a_road(to) for each in some]


def _straight_on(node: Node) -> dict[Edge, Edge]:
    """The edge by which each street goes on from a node. Raises `InputError` with a reason."""
    ins, outs = ([*filter(_is_a_road, each)] for each in (node.getIncoming(), node.getOutgoing()))
    connections = [each for edge in ins for each in _connections(edge)]
    if not _has_signals(node):
        onward = {(c.getFrom(), c.getTo()) for c in connections if c.getDirection() not in "tT"}
        if any(len(set(side)) < len(onward) for side in zip(*onward, strict=True)):
            raise InputError("streets meet with no signals")
        return dict(onward)
    if len(ins) > 2 or len(outs) > 2:
        raise InputError("more than two ways in or out")
    if any(not each.getTLSID() for each in connections):
        raise InputError("some cars pass with no signal")
    ahead: dict[Edge, Edge] = {}
    # Straight on, then nearly so, and then round a corner if that is all that is left.
    for directions in (["s"], ["L", "R"], ["l", "r", "t", "T", "invalid"]):
        free = (c for c in connections if c.getFrom() not in ahead)
        ways = {(c.getFrom(), c.getTo()) for c in free if c.getDirection() in directions}
        ways = {(edge, to) for edge, to in ways if to not in ahead.values()}
        if all(len(set(side)) == len(ways) for side in zip(*ways, strict=True)):
            ahead |= ways
    if len(ins) == len(outs) == 2 and not ahead:
        raise InputError("no way in goes straight on")
    if len(ahead) == 2 and node.getType() != "traffic_light_unregulated" and not _cross(node, ins):
        raise InputError("the two ways in never cross, as on a two-way street")
    return ahead


def _cross(node: Node, ins: list[Edge]) -> bool:
    """Whether cars from two edges could meet, other than by turning back."""
    ones, others = (
        [node.getLinkIndex(c) for c in _connections(edge) if c.getDirection() not in "tT"]
        for edge in ins
    )
    return any(node.areFoes(one, other) for one in ones for other in others)


def _roads(edges: list[Edge], ahead: dict[Edge, Edge]) -> Iterator[list[Edge]]:
    """Each street's edges. A closed one begins with whichever comes first in the file."""
    behind, done = {to: edge for edge, to in ahead.items()}, set()
    for edge in edges:
        if edge in done:
            continue
        first = edge
        while first in behind and (first := behind[first]) is not edge:
            pass
        road = [first]
        while ahead.get(road[-1], first) is not first:
            road.append(ahead[road[-1]])
        done.update(road)
        yield road


def _waits(link: list[Edge]) -> bool:
    return bool(link) and _has_signals(link[-1].getToNode()) and bool(_connections(link[-1]))


def _links_of(road: list[Edge], ahead: dict[Edge, Edge]) -> list[list[Edge]]:
    """Cut a street's edges at each junction. It has no links if it meets none."""
    links: list[list[Edge]] = [[]]
    for edge in road:
        links[-1].append(edge)
        if _waits(links[-1]):
            links.append([])
    if len(links) == 1:
        return []
    if road[-1] in ahead:  # it is closed, so what would be its exit leads into its first link
        links[0][:0] = links.pop()
    return links


def _as_streets(roads: list[list[list[Edge]]], label: str) -> Streets:
    names = [road[0][0].getName().strip() for road in roads]
    uses = Counter([*names, *(unquote(road[0][0].getID()) for road in roads)])
    streets, positions = {}, dict[str, Any]()
    for name, road in zip(names, roads, strict=True):
        nodes = [link[-1].getToNode() for link in road if _waits(link)]
        stops = [unquote(node.getID()) for node in nodes]
        positions |= {stop: node.getCoord() for stop, node in zip(stops, nodes, strict=True)}
        street = name if name and uses[name] == 1 else unquote(road[0][0].getID())
        streets[street] = stops + stops[:1] * _waits(road[-1])
    return Streets(streets, positions, label=label)


def _signals_of(edge: Edge) -> list[Signal]:
    places = (
        Signal(each.getTLSID(), place)
        for each in _connections(edge)
        for place in (each.getTLLinkIndex(), each.getTLLinkIndex2())
    )
    return sorted({signal for signal in places if signal.place >= 0})


def _named(nodes: list[str]) -> str:
    more = f" and {len(nodes) - _MOST_NAMED:,} more" if nodes[_MOST_NAMED:] else ""
    return f"{count(len(nodes), 'junction')} ({', '.join(nodes[:_MOST_NAMED])}{more})"
