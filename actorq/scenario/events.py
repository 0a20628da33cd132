"""Events disturb the world itself at set rounds, where faults disturb messages and actors."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from actorq.model.maps import Map
from actorq.support.errors import InputError, whole
from actorq.support.spans import ALWAYS, MAX_ROUNDS, Span, SpanIndex, SpanLike, span

MOST_ADDED = 10**9


def _agents(agents: int) -> int:
    return whole("the agents to add", agents, -MOST_ADDED, MOST_ADDED)


def _round(round: int) -> int:
    return whole("an event's round", round, 1, MAX_ROUNDS - 1)


def _rounds(rounds: SpanLike) -> Span:
    return span("an event's round", rounds)


@attrs.frozen
class Add:
    """An event that puts agents on a link, or takes some off. Give it to a `Scenario`.

    Args:
        link: Its name or id.
        agents: How many join its queue. A negative number takes up to that many off.
        round: It happens as this round ends, so that round's queues include it.

    Raises:
        InputError: If a number is out of range.

    Example:
        >>> import actorq as aq
        >>> burst = aq.Add("r0c0E", 8, round=3)
        >>> result = aq.run(aq.Scenario(2, "uniform:10", control="balance", events=[burst]))
        >>> result.peak, result.longest
        (18, 14)
    """

    link: str | int
    agents: int = attrs.field(converter=_agents)
    round: int = attrs.field(converter=_round, kw_only=True)

    @property
    def rounds(self) -> Span:
        """Internal: its round, as a range."""
        return Span(self.round, self.round)


@attrs.frozen
class Close:
    """An event that stops a link from passing any agents. Give it to a `Scenario`.

    The link talks and gets green as usual, but that green is wasted. Agents still join it.

    Args:
        link: Its name or id.
        rounds: One round, or a range such as ``(10, 30)`` with both ends included. By default all.

    Raises:
        InputError: If `rounds` is not such a range.
    """

    link: str | int
    rounds: Span = attrs.field(default=ALWAYS, converter=_rounds)


Event = Add | Close


def as_events(given: Any) -> tuple[Event, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    events = tuple(given) if is_list else (given,)
    for event in events:
        if not isinstance(event, Add | Close):
            raise InputError(f"an event is an Add or a Close, not {event!r}")
    return events


def describe(event: Event, torus: Map) -> dict[str, Any]:
    link = torus.name(torus.id(event.link))
    if isinstance(event, Add):
        return {"event": "add", "link": link, "agents": event.agents, "round": event.round}
    return {"event": "close", "link": link, "rounds": str(event.rounds)}


def events_in(described: Mapping[str, Any]) -> list[Event]:
    """The events of a scenario that `Scenario.describe` has turned into plain data."""
    return [
        Add(each["link"], each["agents"], round=each["round"])
        if each["event"] == "add"
        else Close(each["link"], each["rounds"])
        for each in described.get("events", ())
    ]


def in_words(event: Event) -> str:
    if isinstance(event, Close):
        first, last = event.rounds
        when = f"from round {first:,} on" if last == MAX_ROUNDS else f"in rounds {event.rounds}"
        return f"{event.link} closed {when}"
    return f"{event.agents:+,} on {event.link} in round {event.round:,}"


def spans_of_events(events: Iterable[Event], rounds: int) -> dict[str, list[Span]]:
    """By kind of event, when each happened in a run of so many rounds."""
    found: dict[str, list[Span]] = {}
    for event in events:
        if event.rounds.first <= rounds:
            played = event.rounds.within(Span(1, rounds))
            found.setdefault(type(event).__name__.lower(), []).append(played)
    return found


def added_to(queue: int, additions: Sequence[int]) -> int:
    """A queue after some `Add.agents`, taken in turn."""
    for agents in additions:
        queue = max(queue + agents, 0)
    return queue


class Events:
    """Looks events up by round, with their links by id. `last` is the last round with one, or 0."""

    def __init__(self, events: Sequence[Event], torus: Map) -> None:
        self.last = max((event.rounds.last for event in events), default=0)
        self.beginnings = sorted(event.rounds.first for event in events)
        closings = (event for event in events if isinstance(event, Close))
        self._closed = SpanIndex((each.rounds, torus.id(each.link)) for each in closings)
        additions = defaultdict[int, dict[int, list[int]]](dict)
        for event in (event for event in events if isinstance(event, Add)):
            additions[event.round].setdefault(torus.id(event.link), []).append(event.agents)
        self._additions = dict(additions)

    def closed_in(self, round: int) -> frozenset[int]:
        return frozenset(self._closed.at(round) if round <= self.last else ())

    def additions_in(self, round: int) -> Mapping[int, Sequence[int]]:
        return self._additions.get(round, {})
