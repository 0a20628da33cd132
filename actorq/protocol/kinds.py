"""Each built-in kind of message: who sends it and when, how it is stored, and how it reads.

Traces, their checks and exports, the viewer and tests' intercepts all work from these entries. To
add a kind, declare it here and send it.
"""

import copyreg
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from actorq.control.answers import bare
from actorq.control.controls import Control, ProtocolControl
from actorq.control.protocols import kinds_of
from actorq.control.view import Far, Neighbour
from actorq.model.dynamics import FLOWS
from actorq.protocol.messages import Facts, Kind, Phase, Route
from actorq.scenario.faults import CheckedKinds, Faults
from actorq.scenario.script import MessageFault
from actorq.support import strict_json
from actorq.support.errors import InputError, unknown
from actorq.support.text import count
from actorq.usercode import plain

BUILT_IN: dict[str, Kind] = {}


def _declare(name: str, phase: Phase, route: Route, **parts: Any) -> Kind:
    parts.setdefault("stored", "{:d}".format)
    BUILT_IN[name] = Kind(name, phase, route, **parts)
    return BUILT_IN[name]


def _built_in(name: str) -> Kind:
    return TIMER if name == TIMER.name else BUILT_IN[name]


def _by_name(kind: Kind) -> Any:
    """Kinds are told apart by identity, which a pickle would lose."""
    return (_built_in if kind in (TIMER, BUILT_IN.get(kind.name)) else own_kind), (kind.name,)


copyreg.pickle(Kind, _by_name)


def _is_its_queue(queue: int, sender: int, facts: Facts) -> bool:
    return queue == facts.queues[sender]


# A rule's talk. The bodies are a `Far` and a `Neighbour`, whose ids the torus implies.

QUEUE = _declare(
    "queue",
    Phase.QUEUE,
    Route.NEIGHBOURS,
    stored=lambda far: f"{far.queue:d}",
    is_true=_is_its_queue,
)


def _stored_relay(relay: Neighbour) -> str:
    _, queue, age, note, (_, a, a_age), (_, b, b_age), (_, c, c_age), (_, d, d_age) = relay
    if note != 0 or age or a_age or b_age or c_age or d_age:
        return stored([queue, a, b, c, d, [age, a_age, b_age, c_age, d_age], bare(note)])
    return f"[{queue:d},{a:d},{b:d},{c:d},{d:d}]"


def _relay_in_words(body: list[Any]) -> str:
    queue, succ, pred, orth, borth, *more = body
    extra = f"; ages {more[0]}, note {more[1]!r}" if more else ""
    return f"{queue}; succ {succ}, pred {pred}, orth {orth}, borth {borth}{extra}"


def _relay_is_true(body: list[Any], sender: int, facts: Facts) -> bool:
    ages = body[5] if len(body) > 5 else [0] * 5
    said = zip((sender, *facts.neighbours(sender)), body[:5], ages, strict=True)
    return all(age or queue == facts.queues[link] for link, queue, age in said)


RELAY = _declare(
    "relay",
    Phase.RELAY,
    Route.NEIGHBOURS,
    stored=_stored_relay,
    words=_relay_in_words,
    is_true=_relay_is_true,
)

# The crossing.

REQUEST = _declare(
    "request",
    Phase.REQUEST,
    Route.PRED,
    words=lambda backward: "give up your green" if backward else "no request",
)


def _agreement_in_words(body: list[int]) -> str:
    said = zip(("claims both slots", "gives up its slot"), body, strict=True)
    return " and ".join(words for words, is_so in said if is_so) or "no claim"


AGREE = _declare(
    "agree",
    Phase.AGREE,
    Route.ORTH,
    stored={(a, b): f"[{a},{b}]" for a in (0, 1) for b in (0, 1)}.__getitem__,
    words=_agreement_in_words,
)


def _transfer_in_words(body: list[int]) -> str:
    ahead, turned, _ = body
    return f"{ahead} in all, {turned} turned" if turned else f"{ahead} in all"


TRANSFER = _declare(
    "transfer",
    Phase.TRANSFER,
    Route.SUCC,
    stored=lambda transfer: "[{:d},{:d},{:d}]".format(*transfer),
    words=_transfer_in_words,
    is_true=lambda body, sender, facts: body[0] + body[1] == facts.crossed[sender],
)
TURN = _declare("turn", Phase.TURN, Route.BORTH, words="{} in all".format)

# A plan's talk.

REPORT = _declare("report", Phase.QUEUE, Route.TO_COORDINATOR, is_true=_is_its_queue)
PLAN = _declare("plan", Phase.RELAY, Route.FROM_COORDINATOR, words=lambda n: FLOWS[n].name.lower())

# A change of control. The bodies are a `Switch`, and the round after which the link's was due.

SWITCH = _declare(
    "switch",
    Phase.SWITCH,
    Route.FROM_COORDINATOR,
    stored=lambda switch: stored([switch.after, switch.control.name]),
    words=lambda body: f"to {body[1]}, due after round {body[0]}",
)
SWITCHED = _declare(
    "switched", Phase.SWITCH, Route.TO_COORDINATOR, words="made the switch after round {}".format
)

# With no barrier, this ends each hop of a protocol in lockstep.

SYNC = _declare("sync", Phase.TALK, Route.NEIGHBOURS, words="{} sent in this hop".format)

# A protocol's timer. No handler can have this name, and only runs that may have timers list it.
TIMER = Kind(
    "own-timer",
    Phase.TALK,
    Route.ITSELF,
    stored=lambda timer: stored([timer.name, timer.ticks]),
    words=lambda body: f"{body[0]!r}, for {count(body[1], 'tick')}",
)

# What actorq's own code can read. A `Link` of a user's own may send anything.


def _is_number(body: Any) -> bool:
    return isinstance(body, (int, float, np.number, np.bool_))


def _are_numbers(body: Any, length: int) -> bool:
    is_row = isinstance(body, (tuple, list)) or getattr(body, "ndim", None) == 1
    return is_row and len(body) == length and all(map(_is_number, body))


def _is_far(body: Any) -> bool:
    return getattr(body, "_fields", None) == Far._fields and _are_numbers(body, 3)


def _is_neighbour(body: Any) -> bool:
    has_fields = getattr(body, "_fields", None) == Neighbour._fields
    return has_fields and _are_numbers(body[:3], 3) and all(map(_is_far, body[4:]))


FORMS: dict[Kind, tuple[str, Callable[[Any], bool]]] = {
    QUEUE: ("a Far(id, queue, age)", _is_far),
    RELAY: ("a Neighbour, with a Far for each of its own neighbours", _is_neighbour),
    REQUEST: ("True or False", _is_number),
    AGREE: ("a pair (claims, yields)", lambda body: _are_numbers(body, 2)),
    TRANSFER: ("a triple (ahead, turned, shift)", lambda body: _are_numbers(body, 3)),
    TURN: ("a number", _is_number),
    REPORT: ("a number", _is_number),
}


def own_kind(name: str) -> Kind:
    """A kind that a `Protocol` has a handler for."""
    return Kind(name, Phase.TALK, Route.NEIGHBOURS, stored, words=_shown)


def kind_named(name: str, phase: Phase) -> Kind:
    """The kind of a recorded message. A protocol may have a `queue` or a `plan` of its own."""
    kind = TIMER if name == TIMER.name else BUILT_IN.get(name)
    if kind is None or (phase is Phase.TALK and kind.phase is not Phase.TALK):
        return _ANY_OWN_KIND
    return kind


def names(controls: Iterable[Control]) -> list[str]:
    """Every kind that a run under these controls could send."""
    protocols = [control for control in controls if isinstance(control, ProtocolControl)]
    own = (name for control in protocols for name in kinds_of(control.protocol))
    timers = (TIMER.name for control in protocols if control.has_timeout)
    return list(dict.fromkeys([*BUILT_IN, *own, *timers]))


def check_faults(faults: Faults, controls: Sequence[Control]) -> None:
    """Refuse faults that name a kind of message which none of these controls sends."""
    if not (faults.script or faults.kinds):
        return
    known = [name for name in names(controls) if name != TIMER.name]
    for fault in faults.scripted(MessageFault):
        if fault.kind is not None and fault.kind not in known:
            raise InputError(f"{fault!r}: {unknown('kind', fault.kind, known)}")
    for kind in () if isinstance(faults.kinds, CheckedKinds) else faults.kinds or ():
        if kind not in known:
            raise unknown("kind of message for faults", kind, known)


def shared_by(faults: Faults, controls: Sequence[Control]) -> Faults:
    """The faults for a study of several controls, of which only one need send each of `kinds`."""
    check_faults(Faults(kinds=faults.kinds), controls)
    return attrs.evolve(faults, kinds=CheckedKinds(faults.kinds)) if faults.kinds else faults


def stored(body: Any) -> str:
    """Any body, as compact JSON."""
    return strict_json.dumps(plain.as_json(body), separators=(",", ":"))


def _shown(body: Any) -> str:
    return "" if body is None else repr(body)


_ANY_OWN_KIND = own_kind("")
