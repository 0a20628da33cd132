"""Why a built-in rule decided as it did, in words."""

import copy
from collections.abc import Callable

from actorq.control import rules
from actorq.control.controls import BUILT_IN, Rule
from actorq.control.view import Decision, LinkView
from actorq.model.dynamics import Flow
from actorq.model.maps import Map


def built_in_reasons(control: str, view: LinkView, flow: Flow, torus: Map) -> list[str]:
    explain, ours = _EXPLAINERS.get(control), BUILT_IN.get(control)
    if explain is None or not isinstance(ours, Rule):
        return [f"{control} returned {flow.name} on this view"]
    answer = ours.function(view._replace(dice=copy.copy(view.dice)))
    if (answer.flow if isinstance(answer, Decision) else answer) is not flow:
        return [f"{control} would not have on this view, so a link of your own decided"]
    return explain(view, torus)


def _paper_local(link: LinkView, torus: Map) -> list[str]:
    sides = (
        ("ahead", rules.gap_ahead, rules.rivals_ahead, link.pred_shift >= 0, "pred's"),
        ("behind", rules.gap_behind, rules.rivals_behind, link.shift <= 0, "its own"),
    )
    lines: list[str] = []
    for side, gap_of, rivals_of, keeps_direction, whose in sides:
        gap = gap_of(link)
        shift = f"{whose} last shift was {link.pred_shift if side == 'ahead' else link.shift}"
        opening = f"the gap {side} is {gap}"
        winners = [rival for rival in rivals_of(link) if rules.beats(rival, link)]
        if gap > 2:
            return [*lines, f"{opening}, which is above 2"]
        if gap < 1:
            lines.append(f"{opening}: a queue on that side is at least as long")
        elif not rules.may_contend(gap, keeps_direction):
            lines.append(f"{opening}, but {shift}, and a flow would undo it")
        elif winners:
            best = max(winners, key=lambda rival: (rival.queue, rival.id))
            how = "a longer queue" if best.queue > link.queue else "an equal queue and a larger id"
            lines.append(f"{opening}, but rival {torus.name(best.id)}={best.queue} wins with {how}")
        else:
            proviso = f"; {shift}" if gap == 1 else ""
            return [*lines, f"{opening}, and it beats every rival{proviso}"]
    return lines


def _balance(link: LinkView, torus: Map) -> list[str]:
    if rules.balance(link) is Flow.BACKWARD:
        return [f"it has no borth, and leads pred's {link.pred.queue} by enough to hold that up"]
    return [
        f"a flow would shorten queues of {link.queue} and {link.succ.borth.queue} and lengthen "
        f"queues of {link.succ.queue} and {link.orth.queue}; the longer of the first two must "
        f"lead by {1 if link.horizontal else 3}"
    ]


def _coin_balance(link: LinkView, torus: Map) -> list[str]:
    top = max(link.queue, link.succ.borth.queue)
    ahead = max(rules.counted(link.succ, rules.TAIL), rules.counted(link.orth, rules.HEAD))
    lines = [f"a flow would shorten a queue of {top} and lengthen one that counts as {ahead}"]
    if link.borth.absent and not link.pred.absent:
        lines.append(f"it has no borth, and pred counts as {rules.counted(link.pred, rules.HEAD)}")
    return [
        *lines,
        f"it asks only if what it lengthens is shorter, and then with chance {rules.EAGERNESS}",
    ]


def _thrifty(link: LinkView, torus: Map) -> list[str]:
    if link.queue < 2:
        return [f"with a queue of {link.queue} it could not fill both slots"]
    if link.orth.queue == 0:
        return ["orth is empty, so its slot would go to waste"]
    return _balance(link, torus)


_EXPLAINERS: dict[str, Callable[[LinkView, Map], list[str]]] = {
    "paper-local": _paper_local,
    "balance": _balance,
    "coin-balance": _coin_balance,
    "thrifty": _thrifty,
    "fixed": lambda link, torus: ["fixed never asks"],
    "longest-first": lambda link, torus: [
        f"its queue is {link.queue} against orth's {link.orth.queue}"
    ],
    "max-pressure": lambda link, torus: [
        f"its pressure is {link.queue - link.succ.queue} "
        f"against orth's {link.orth.queue - link.orth.succ.queue}"
    ],
}
