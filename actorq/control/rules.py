"""The built-in local rules. Each is a plain function, as a user would write it."""

from collections.abc import Sequence

from actorq.control.view import Far, LinkView
from actorq.model.dynamics import Flow

FORWARD, HOLD, BACKWARD = Flow.FORWARD, Flow.HOLD, Flow.BACKWARD


def paper_local(link: LinkView) -> Flow:
    """Algorithm 3 of the paper. It never lets the longest queue rise, but it can get stuck."""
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
    """Reaches the cycle bound in every run that stays saturated."""
    shortened = max(link.queue, link.succ.borth.queue)
    lengthened = max(link.succ.queue, link.orth.queue)
    return FORWARD if shortened - lengthened >= (1 if link.horizontal else 3) else HOLD


def fixed(link: LinkView) -> Flow:
    """One slot each, always."""
    return HOLD


def longest_first(link: LinkView) -> Flow:
    """Both slots to the longer queue."""
    return FORWARD if link.queue > link.orth.queue else HOLD


def max_pressure(link: LinkView) -> Flow:
    """Both slots to the queue that most exceeds the one it feeds."""
    pressure = link.queue - link.succ.queue
    return FORWARD if pressure > link.orth.queue - link.orth.succ.queue else HOLD


def thrifty(link: LinkView) -> Flow:
    """`balance` for open traffic: it never wastes a slot that the other link could have used."""
    if link.queue < 2:
        return HOLD
    return FORWARD if link.orth.queue == 0 else balance(link)


def turn_pressure(link: LinkView, turn: float = 0.0, depart: float = 0.0) -> Flow:
    """Max-pressure as traffic engineers state it, and as sparing of slots as `thrifty`.

    A link's pressure is its queue, less the queue that its next agent can expect to join, given the
    chances of turning and departing. As a scenario's control it is given the scenario's chances.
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
