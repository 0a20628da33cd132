"""The built-in local rules. Each is a plain function of a `LinkView`, as a user would write it."""

from collections.abc import Sequence

from actorq.control.view import Decision, Far, LinkView, Neighbour
from actorq.model.dynamics import Flow

FORWARD, HOLD, BACKWARD = Flow.FORWARD, Flow.HOLD, Flow.BACKWARD


def paper_local(link: LinkView) -> Flow:
    """Decide by Algorithm 3 of the paper.

    A link asks for a forward flow if its queue is well above both of those ahead of it, or else for
    a backward flow if it is well above both of those behind. If it leads by only 1 or 2, it must
    also beat its rivals two steps away. The longest queue never rises, but it can get stuck above
    the bound.
    """
    gap = gap_ahead(link)
    if gap > 2 or (may_contend(gap, link.pred_shift >= 0) and wins(link, rivals_ahead(link))):
        return FORWARD
    gap = gap_behind(link)
    if gap > 2 or (may_contend(gap, link.shift <= 0) and wins(link, rivals_behind(link))):
        return BACKWARD
    return HOLD


def gap_ahead(link: LinkView) -> int:
    succ, orth = link.succ.queue, link.orth.queue
    return link.queue - (succ if succ > orth else orth)


def gap_behind(link: LinkView) -> int:
    pred, borth = link.pred.queue, link.borth.queue
    return link.queue - (pred if pred > borth else borth)


def may_contend(gap: int, keeps_direction: bool) -> bool:
    return gap == 2 or (gap == 1 and keeps_direction)


def rivals_ahead(link: LinkView) -> tuple[Far, Far, Far, Far]:
    return link.succ.succ, link.succ.orth, link.orth.pred, link.orth.borth


def rivals_behind(link: LinkView) -> tuple[Far, Far, Far, Far]:
    return link.pred.pred, link.pred.borth, link.borth.succ, link.borth.orth


def beats(rival: Far, link: LinkView) -> bool:
    # On a small torus a link meets itself among its rivals, and this is false of it.
    return rival.queue > link.queue or (rival.queue == link.queue and rival.id > link.id)


def wins(link: LinkView, rivals: tuple[Far, Far, Far, Far]) -> bool:
    a, b, c, d = rivals
    return not (beats(a, link) or beats(b, link) or beats(c, link) or beats(d, link))


def balance(link: LinkView) -> Flow:
    """Ask for both slots when that would even out the four queues around the junction.

    Both slots for this link shorten two queues, its own and ``succ.borth``, and lengthen two,
    ``succ`` and ``orth``. It asks if the longer of the first pair exceeds the longer of the second:
    by 1 or more for a horizontal link, and by 3 or more for a vertical one. This reaches the cycle
    bound in every run in which no queue falls below 2, on any map with two families of streets.

    Where the junction behind is on one street, the link also asks for what ``borth`` would have
    had: a backward flow, if it leads ``pred`` by 3 and is horizontal, or by 1 and is not.
    """
    shortened = max(link.queue, link.succ.borth.queue)
    lengthened = max(link.succ.queue, link.orth.queue)
    forward = shortened - lengthened >= (1 if link.horizontal else 3)
    if link.borth.absent and not link.pred.absent:
        # The proof needs each shift that takes a lead of 1, and can do without the others.
        lead = link.queue - link.pred.queue
        if (lead >= 3 and not forward) if link.horizontal else lead >= 1:
            return BACKWARD
    return FORWARD if forward else HOLD


TAIL, HEAD = 1, 2  # a coin's sides: which of a link's ends may lengthen it
EAGERNESS = 0.9  # below 1, so that any one shift may be the only one of its round


def coin_balance(link: LinkView) -> Decision:
    """Even out the queues around a junction as `balance` does, but on any map, by tossing coins.

    A link can be lengthened at its tail and at its head in one round. So each shows a coin as its
    note, which permits one of the two, and at the other end it is counted as one longer. The
    longest queue never rises, and is sure to reach the cycle bound unless a queue falls below 2.
    """
    coin = TAIL if link.random() < 0.5 else HEAD
    is_eager = link.random() < EAGERNESS
    top = max(link.queue, link.succ.borth.queue)
    if is_eager and counted(link.succ, TAIL) < top and counted(link.orth, HEAD) < top:
        return Decision(FORWARD, note=coin)
    may_hold_up = link.borth.absent and not link.pred.absent
    if is_eager and may_hold_up and counted(link.pred, HEAD) < link.queue:
        return Decision(BACKWARD, note=coin)
    return Decision(HOLD, note=coin)


def counted(near: Neighbour, end: int) -> int:
    return near.queue if near.note == end or near.absent else near.queue + 1


def fixed(link: LinkView) -> Flow:
    """Always return ``Flow.HOLD``, so that every link has one slot in every round."""
    return HOLD


def longest_first(link: LinkView) -> Flow:
    """Ask for both slots, by ``Flow.FORWARD``, if this link's queue is longer than ``orth``'s."""
    return FORWARD if link.queue > link.orth.queue else HOLD


def max_pressure(link: LinkView) -> Flow:
    """Ask for both slots if this link has more pressure than ``orth``.

    A link's pressure is its queue, less the queue that it feeds.
    """
    pressure = link.queue - link.succ.queue
    return FORWARD if pressure > link.orth.queue - link.orth.succ.queue else HOLD


def thrifty(link: LinkView) -> Flow:
    """Decide as `balance` does, but waste no slot that the other link could have used.

    It is meant for open traffic, where queues are often short. A link with fewer than 2 agents
    never asks, and any other always asks if ``orth`` is empty.
    """
    if link.queue < 2:
        return HOLD
    return FORWARD if link.orth.queue == 0 else balance(link)


def turn_pressure(link: LinkView, turn: float = 0.0, depart: float = 0.0) -> Flow:
    """Max-pressure as traffic engineers state it, and as sparing of slots as `thrifty`.

    A link's pressure is its queue, less the queue that its next agent can expect to join. `turn`
    and `depart` are chances, as in `Traffic`. As a scenario's control it is given the scenario's.
    """
    return _by_pressure(link, turn, depart, turn, depart)


def turn_pressure_by_link(link: LinkView, turn: Sequence[float], depart: Sequence[float]) -> Flow:
    orth = link.orth.id
    return _by_pressure(link, turn[link.id], depart[link.id], turn[orth], depart[orth])


def _by_pressure(
    link: LinkView, turn: float, depart: float, orth_turn: float, orth_depart: float
) -> Flow:
    if link.queue < 2:
        link.explain(f"with a queue of {link.queue} it could not fill both slots")
        return HOLD
    if link.orth.queue == 0:
        link.explain("orth is empty, so its slot would go to waste")
        return FORWARD
    ahead, across = link.succ.queue, link.succ.borth.queue  # for orth, the other way round
    own = link.queue - (1 - depart) * ((1 - turn) * ahead + turn * across)
    orths = link.orth.queue - (1 - orth_depart) * ((1 - orth_turn) * across + orth_turn * ahead)
    link.explain(f"its pressure is {own:.2f} against orth's {orths:.2f}")
    return FORWARD if own > orths else HOLD
