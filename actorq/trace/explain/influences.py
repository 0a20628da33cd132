"""Find the earlier facts and the faults that each fact about a link depended on.

Each function here stands for one fact about a link in a round, such as its queue or its green. It
yields an `Effect` for each fault that touched that fact, and a `Lead` to each fact behind it.
A lead costs more the less surely a change there would have come through, which is how `causes`
ranks what it finds.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from actorq.control.view import LinkView
from actorq.model.dynamics import SATURATED, Flow
from actorq.model.maps import ABSENT
from actorq.protocol.kinds import TIMER
from actorq.protocol.messages import Basis, Phase
from actorq.scenario.faults import COORDINATOR
from actorq.trace.explain import effects
from actorq.trace.explain.effects import Effect
from actorq.trace.explain.evidence import Evidence, Miss
from actorq.trace.explain.what_if import KnownRule, entries, known_rule, nudged
from actorq.trace.file.records import DecisionRecord

SURE, LIKELY, POSSIBLE, REMOTE = 0, 2, 4, 6
_MOST_REPORTS = 100  # lost in one round; a chain has room for few of them


class Lead(NamedTuple):
    """A fact to look into next: one of the functions below, for a link and a round."""

    fact: Callable[[Evidence, int, int], "Grounds"]
    link: int
    round: int
    cost: int = SURE


Grounds = Iterator[Effect | Lead]


def queue(seen: Evidence, link: int, round: int) -> Grounds:
    """Its queue after the round. Agents that were held up and have since arrived leave no mark."""
    yield from effects.held_up(seen, link, round)
    yield Lead(holdings, link, round)


def holdings(seen: Evidence, link: int, round: int) -> Grounds:
    """The queue, with the agents on their way to it."""
    _, pred, _, borth = seen.around(link)
    yield Lead(holdings, link, round - 1)
    yield Lead(passed, link, round)
    if seen.trace.is_open:  # where an agent that is passed may go another way
        yield Lead(passed, pred, round, LIKELY)
        yield Lead(passed, seen.around(borth)[1], round, LIKELY)
    else:
        yield Lead(passed, pred, round)


def passed(seen: Evidence, link: int, round: int) -> Grounds:
    had = seen.queue_before(link, round)
    if had != 0:
        yield Lead(green, link, round)
    if had is not None and had < SATURATED:
        decision = seen.decision(link, round)
        ran_dry = decision is not None and had < (decision.green or 0)
        yield Lead(queue, link, round - 1, LIKELY if ran_dry else POSSIBLE)


def green(seen: Evidence, link: int, round: int) -> Grounds:
    succ, _, orth, _ = seen.around(link)
    if succ == ABSENT and not seen.is_down(link, round):
        return  # an exit has two slots, whatever anyone asks for
    yield from effects.at_junction(seen, link, round)
    if seen.missed("agree", orth, link, round):
        return  # so what anyone asked for made no difference
    bits = effects.junction_bits(seen, link, round)
    askers = ((forward, link), (backward, succ), (forward, orth), (backward, seen.around(orth)[0]))
    for bit, (fact, asker) in enumerate(askers):
        if bits is None or effects.green_from(bits, bit) != effects.green_from(bits):
            yield Lead(fact, asker, round, SURE if bits else LIKELY)


def flow(seen: Evidence, link: int, round: int, asked: Flow | None = None) -> Grounds:
    """The flow that it asked for or, with `asked`, only whether it asked for that one."""
    if (decision := seen.decision(link, round)) is None:
        return
    if decision.basis is Basis.DOWN:
        words = f"{seen.names[link]} asked for nothing in round {round}"
        yield Effect([Miss("crash", round, None, link)], words, shown=asked is None)
        return
    yield from effects.on_control(seen, decision)
    if decision.view and (rule := known_rule(seen, decision, asked)):
        yield from _grounds_of_rule(seen, decision, decision.view, rule)
    elif asked is Flow.BACKWARD and decision.flow is not asked:
        yield Lead(unknown_code, link, round, POSSIBLE)  # most controls never flow backward
    else:
        yield Lead(unknown_code, link, round)


# Whether a link asked for each of these flows.
forward, backward = partial(flow, asked=Flow.FORWARD), partial(flow, asked=Flow.BACKWARD)


def _grounds_of_rule(
    seen: Evidence, decision: DecisionRecord, view: LinkView, rule: KnownRule
) -> Grounds:
    """Follow only those values of the view in which a small change would alter the answer."""
    link, before, chosen = decision.link, decision.round - 1, rule(view)
    yield from effects.false_queues(seen, decision, rule)
    yield from effects.stale_values(seen, decision, rule)
    yield from effects.stale_hints(seen, decision, rule)
    for other in sorted({entry.id for _, entry in entries(view)}):
        for by, cost in ((1, LIKELY), (2, POSSIBLE)):
            if any(rule(nudged(view, other, change)) != chosen for change in (by, -by)):
                yield Lead(queue, other, before, cost)
                break
    if any(rule(view._replace(shift=shift)) != chosen for shift in (-1, 0, 1)):
        yield Lead(green, link, before, LIKELY)
    if any(rule(view._replace(pred_shift=shift)) != chosen for shift in (-1, 0, 1)):
        yield Lead(green, view.pred.id, before, LIKELY)


def unknown_code(seen: Evidence, link: int, round: int) -> Grounds:
    """A decision by code that the trace does not hold, which may have used anything it had."""
    if (decision := seen.decision(link, round)) is None:
        return
    around = seen.around(link)
    yield from effects.false_queues(seen, decision, None)
    if decision.basis is Basis.PLAN:
        yield Lead(plan, COORDINATOR, round, LIKELY)
        for other in (link, *around):
            yield from effects.stale_report(seen, other, round)
    elif decision.basis is Basis.PROTOCOL:
        yield Lead(talk, link, round)
    else:
        yield from effects.stale_values(seen, decision, None)
        yield from effects.stale_hints(seen, decision, None)
        yield Lead(memory, link, round)
    yield from (Lead(queue, near, round - 1, LIKELY) for near in (link, *around))
    yield from (Lead(queue, far, round - 1, REMOTE) for near in around for far in seen.around(near))


def memory(seen: Evidence, link: int, round: int) -> Grounds:
    """What a link's control carried into a round."""
    yield from effects.corruption(seen, link, round)
    if seen.is_down(link, round - 1):
        if effects.had_memory(seen, link, round - 1):
            yield from effects.restart(seen, link, round)
        return
    yield Lead(memory, link, round - 1)
    now, before = seen.decision(link, round), seen.decision(link, round - 1)
    if before and before.state:
        yield Lead(talk, link, round - 1, LIKELY)
    elif now and now.view and before and before.view and now.view.memory != before.view.memory:
        yield Lead(unknown_code, link, round - 1, LIKELY)


def plan(seen: Evidence, coordinator: int, round: int) -> Grounds:
    yield from effects.restart(seen, coordinator, round)
    lost = f"round = ? AND phase = {Phase.QUEUE:d} AND receiver = ? AND fate > 0 LIMIT ?"
    for message in list(seen.trace.where(lost, round, coordinator, _MOST_REPORTS)):
        yield from effects.stale_report(seen, seen.names.id(message.sender), round)


def talk(seen: Evidence, link: int, round: int) -> Grounds:
    """What a link's protocol had heard by the time that it decided."""
    yield from effects.in_talk(seen, link, round)
    yield Lead(detector, link, round)
    yield Lead(effects.out_of_turn, link, round, LIKELY)
    yield Lead(timeouts, link, round)
    yield Lead(memory, link, round)
    for m in effects.talk_to(seen, link, round):
        if m.fate == "delivered":
            # What a link says in the first hop owes nothing to this round's mail.
            sender = seen.names.id(m.sender)
            yield Lead(talk if m.hop > 1 else memory, sender, round, LIKELY)
            yield Lead(detector, sender, round, LIKELY)


def timeouts(seen: Evidence, link: int, round: int) -> Grounds:
    """The delays that may have let a link's timer run out before some message came."""
    mail = effects.talk_to(seen, link, round)
    if seen.trace.free:  # where a round does not wait for its mail
        mail += effects.talk_to(seen, link, round + 1)
    timers = [m for m in seen.talk_to(link, round) if m.kind == TIMER.name]
    for timer, m in itertools.product(timers, mail):
        if timer.received is not None and m.received is not None and m.received > timer.received:
            if m.sent <= timer.received:
                words = f"the timer {timer.body[0]!r} of {m.receiver} ran out first"
                yield Effect([Miss("delay", m.round, m)], words, shown=False)
            yield Lead(slow_mail, seen.names.id(m.sender), m.round)


def slow_mail(seen: Evidence, link: int, round: int) -> Grounds:
    """The delays that may have held up what a link said in its talk."""
    for m in effects.talk_to(seen, link, round):
        if m.received is not None:
            if m.received > m.sent:
                words = f"{m.receiver} may have answered too late for a timer"
                yield Effect([Miss("delay", m.round, m)], words, shown=False)
            if m.hop > 1:
                yield Lead(slow_mail, seen.names.id(m.sender), m.round, LIKELY)


def detector(seen: Evidence, link: int, round: int) -> Grounds:
    """What a link's protocol took its own queue for."""
    if link in seen.misled(round, "lie") and (decision := seen.decision(link, round)):
        yield from effects.false_queues(seen, decision, None)
