"""The short chain of faults and switches behind what one link did in one round.

Nearly every earlier fault could have reached a link somehow. So this searches back from the link,
surest leads first, and keeps the few best.
"""

import heapq
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from actorq.model.maps import ABSENT
from actorq.scenario.script import Corrupt, LinkFault
from actorq.support.literals import literal
from actorq.support.spans import MAX_ROUNDS
from actorq.support.text import count
from actorq.trace.explain import effects, influences
from actorq.trace.explain.effects import Effect
from actorq.trace.explain.evidence import Evidence, Miss
from actorq.trace.explain.influences import LIKELY, REMOTE, SURE, Lead
from actorq.trace.explain.what_if import known_rule
from actorq.trace.file.records import DecisionRecord, MessageRecord

_MOST_CAUSES, _MOST_UNSURE = 8, 5  # in a chain
_MOST_COST = 8  # of a line of leads, added up
_MOST_FACTS = 3000  # which bounds the time, whatever the size of the trace
_DECISIONS = (influences.flow, influences.forward, influences.backward)
_WHAT_HAPPENED = {
    "drop": "was dropped",
    "partition": "was cut off by a partition",
    "delay": "was delayed",
    "duplicate": "was duplicated",
    "timeout": "ran out early",
    "drift": "missed its turn, as their clocks differ",
}


@attrs.frozen(kw_only=True)
class Cause:
    """One thing that happened in a run, and what came of it.

    Attributes:
        round: The round in which it happened, or began.
        fault: ``drop``, ``partition``, ``crash``, ``delay``, ``duplicate``, ``timeout``,
            ``lie``, ``corrupt``, ``switch``, ``drift`` of clocks, the events ``add`` and
            ``close``, or ``unknown`` if the trace shows only the effect.
        what: What happened, in words.
        effect: What that did to the link that it touched, in words.
        through: The decisions by which the effect could have spread, as links and rounds.
        direct: Whether the trace shows it changing this link's flow, its green, or the agents that
            it passed or was passed. If not, it may have mattered, and only a new run can tell.
        messages: The messages that it struck, if any.
    """

    round: int
    fault: str
    what: str
    effect: str
    through: list[tuple[str, int]] = attrs.Factory(list)
    direct: bool = True
    messages: list[MessageRecord] = attrs.Factory(list)

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
        return attrs.asdict(self, recurse=False) | {
            "through": [{"link": link, "round": round} for link, round in self.through],
            "messages": [message._asdict() for message in self.messages],
        }

    def __str__(self) -> str:
        return f"round {self.round}: {self.what}, so {self.effect}"


@attrs.frozen(kw_only=True)
class Chain:
    """The causes behind one link's round.

    Attributes:
        since: The first round whose events were followed. A fault may have begun before it.
        causes: Oldest first.
        left_out: How many more were found, and ranked lower.
        missing: What could not be followed, and why, in words.
    """

    since: int
    causes: list[Cause]
    left_out: int
    missing: list[str]

    def to_json(self) -> dict[str, Any]:
        """Return the same facts as a dict that `json.dumps` accepts."""
        return attrs.asdict(self, recurse=False) | {"causes": [c.to_json() for c in self.causes]}

    def lines(self) -> Iterator[str]:
        """Yield the causes in words, a line at a time."""
        for cause in self.causes:
            yield f"round {cause.round}: {cause.what}"
            yield f"  so {cause.effect}"
            route = ", then ".join(f"{link} in round {round}" for link, round in cause.through)
            if not cause.direct:
                yield "  which may have " + (f"swayed {route}" if route else "mattered here")
        if not self.causes:
            yield "no fault or switch was found to have made a difference"
        if self.left_out:
            yield f"and {count(self.left_out, 'lesser cause')}, not shown"
        yield from self.missing


class _Trail(NamedTuple):
    """A lead that waits to be followed, and the decisions `through` which it was reached."""

    cost: int
    age: int  # so that, of two equal leads, the more recent comes first
    serial: int
    lead: Lead
    through: tuple[tuple[str, int], ...]


def earlier_faults(seen: Evidence, decision: DecisionRecord) -> list[Cause]:
    """Faults of earlier rounds whose effect on a link falls in this one."""
    link, round = decision.link, decision.round
    found = [
        *effects.held_up(seen, link, round - 1),
        *effects.restart(seen, link, round),
        *effects.corruption(seen, link, round - 1),
        *effects.stale_values(seen, decision, None),
    ]
    if rule := known_rule(seen, decision):
        found += effects.stale_hints(seen, decision, rule)
    found += effects.on_control(seen, decision)
    causes = (cause for effect in found for _, cause in _causes(seen, effect, round))
    earlier = (c for c in (*causes, *_events(seen, link, round - 1)) if c.round < round)
    return sorted(earlier, key=lambda cause: cause.round)


def chain(seen: Evidence, decision: DecisionRecord, back: int) -> Chain:
    since = max(1, decision.round - back)
    ranked, finished = _search(seen, decision, since)
    direct = [cause for cause in ranked if cause.direct][:_MOST_CAUSES]
    room = min(_MOST_UNSURE, _MOST_CAUSES - len(direct))
    unsure = [cause for cause in ranked if not cause.direct][:room]
    kept = [*_switches(seen, decision, since), *direct, *unsure]
    missing = [] if finished else [f"the search stopped after {_MOST_FACTS:,} steps"]
    if seen.has_gaps:
        missing.append(f"some leads end early: this trace has only {seen.trace.narrowed_to}")
    return Chain(
        since=since,
        causes=sorted(kept, key=lambda cause: cause.round),
        left_out=len(ranked) - len(direct) - len(unsure),
        missing=missing,
    )


def _search(seen: Evidence, decision: DecisionRecord, since: int) -> tuple[list[Cause], bool]:
    """Every cause within reach, best first, and whether the search got to its end."""
    link, round, serials = decision.link, decision.round, itertools.count()
    starts = [Lead(influences.flow, link, round), Lead(influences.queue, link, round - 1)]
    if decision.green is not None:
        starts.insert(1, Lead(influences.green, link, round))
    if decision.queue_after is not None:
        starts.append(Lead(influences.queue, link, round))
    trails = [_Trail(SURE, round - lead.round, next(serials), lead, ()) for lead in starts]
    heapq.heapify(trails)
    followed: set[object] = set()
    best: dict[object, tuple[int, Cause]] = {}
    while trails and len(followed) < _MOST_FACTS:
        cost, _, _, lead, through = heapq.heappop(trails)
        if lead.round < since or lead.link == ABSENT or lead[:3] in followed:
            continue
        followed.add(lead[:3])
        if lead.fact in _DECISIONS:
            through = ((seen.names[lead.link], lead.round), *through)
        for cause in (
            _events(seen, lead.link, lead.round) if lead.fact is influences.holdings else ()
        ):
            found = attrs.evolve(cause, direct=cost == SURE, through=list(through))
            best.setdefault((cause.round, cause.what), (cost, found))
        for ground in lead.fact(seen, lead.link, lead.round):
            if isinstance(ground, Lead):
                if (further := cost + ground.cost) <= _MOST_COST:
                    age = round - ground.round
                    heapq.heappush(trails, _Trail(further, age, next(serials), ground, through))
                continue
            rank = cost + (SURE if ground.shown else REMOTE if ground.obscure else LIKELY)
            tells_of_it = ground.shown and lead.fact in _DECISIONS  # the first decision on its way
            route = list(through[1:] if tells_of_it else through)
            for key, cause in _causes(seen, ground, lead.round):
                if key not in best or rank < best[key][0]:
                    best[key] = rank, attrs.evolve(cause, direct=rank == SURE, through=route)
    return [cause for _, cause in sorted(best.values(), key=lambda pair: pair[0])], not trails


def _events(seen: Evidence, link: int, round: int) -> Iterator[Cause]:
    """The events that changed a link's queue in a round."""
    name, added = seen.names[link], seen.trace.added(round)
    if added is not None and (agents := added.item(link)):
        what = f"an event {'added' if agents > 0 else 'took off'} {count(abs(agents), 'agent')}"
        effect = f"the queue of {name} {'rose' if agents > 0 else 'fell'} by that many"
        yield Cause(round=round, fault="add", what=f"{what} at {name}", effect=effect)
    for closed in (link, seen.trace.torus.pred.item(link)):
        if closed in seen.trace.events.closed_in(round):
            began = round
            while closed in seen.trace.events.closed_in(began - 1):
                began -= 1
            what, effect = f"an event closed {seen.names[closed]}", "it passed nobody"
            yield Cause(round=began, fault="close", what=what, effect=effect)


def _causes(seen: Evidence, effect: Effect, round: int) -> Iterator[tuple[object, Cause]]:
    """The causes of an effect, each with a key that is the same wherever that cause turns up.

    A crash is one cause, and so is a run of messages that were lost between the same two actors.
    """
    runs: dict[object, list[Miss]] = {}
    for miss in effect.misses:
        if entry := miss.entry:
            facts = Cause(
                round=entry.rounds.first,
                fault=miss.fault,
                what=_in_words(seen, entry),
                effect=effect.words,
            )
            yield entry, attrs.evolve(facts, direct=effect.shown)
            return
        if miss.down is not None:
            runs.setdefault((miss.down, seen.outage(miss.down, miss.round)), []).append(miss)
        elif m := miss.message:
            run = runs.setdefault((miss.fault, m.kind, m.sender, m.receiver), [])
            if miss not in run:
                run.append(miss)
    if not runs:
        what = "something went unheard that this trace does not show"
        yield effect.words, Cause(round=round, fault="unknown", what=what, effect=effect.words)
    for key, run in runs.items():
        run.sort(key=lambda miss: miss.round)
        first, messages = run[0], [miss.message for miss in run if miss.message]
        if first.down is not None:
            began, ended = seen.outage(first.down, first.round)
            what = f"{seen.names[first.down]} crashed"
            if ended > began:
                what += f", and was down to round {ended}"
        else:
            began, m = first.round, messages[0]
            key = (key, m.hop, *(miss.round for miss in run))
            what = f"the {m.kind} from {m.sender} to {m.receiver} {_WHAT_HAPPENED[first.fault]}"
            if first.fault == "timeout":
                what = f"the timer {m.body[0]!r} of {m.sender} {_WHAT_HAPPENED[first.fault]}"
            if len(run) > 1:
                what += f", like {len(run) - 1} more up to round {run[-1].round}"
        facts = Cause(round=began, fault=first.fault, what=what, effect=effect.words)
        yield key, attrs.evolve(facts, direct=effect.shown, messages=messages)


def _in_words(seen: Evidence, fault: LinkFault) -> str:
    name = seen.names[seen.trace.torus.id(fault.link)]
    if isinstance(fault, Corrupt):
        return f"the state of {name} was corrupted to {literal(fault.state):.200}"
    first, last = fault.rounds
    until = "" if first == last else ", for good" if last == MAX_ROUNDS else f", to round {last}"
    return f"the detector of {name} began to lie{until}"


def _switches(seen: Evidence, decision: DecisionRecord, since: int) -> Iterator[Cause]:
    """The switch that brought in the link's control, if it is recent enough."""
    control = seen.control_in(decision.round)
    if decision.control not in (None, control):
        return
    for round in range(decision.round, max(since, 2) - 1, -1):
        if (before := seen.control_in(round - 1)) != control:
            what = f"the control was switched from {before} to {control}"
            effect = f"{seen.names[decision.link]} ran {control} in round {decision.round}"
            yield Cause(round=round, fault="switch", what=what, effect=effect)
            return
