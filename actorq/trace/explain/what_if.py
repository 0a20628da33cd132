"""Ask a built-in rule what it would have done on another view. A trace has no other rule's code."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from actorq.control.controls import BUILT_IN
from actorq.control.view import Far, LinkView, Neighbour
from actorq.model.dynamics import Flow
from actorq.model.maps import PORTS
from actorq.protocol.messages import Basis
from actorq.trace.explain.evidence import Evidence
from actorq.trace.file.records import DecisionRecord

Ports = tuple[str, ...]  # the one or two ports that lead to a link
KnownRule = Callable[[LinkView], object]  # a rule, or one question about its answer

# The rules that depend on the view alone. The others have parameters or count rounds.
_PURE = ("paper-local", "balance", "fixed", "longest-first", "max-pressure", "thrifty")


def known_rule(
    seen: Evidence, decision: DecisionRecord, asked: Flow | None = None
) -> KnownRule | None:
    """The built-in rule that made a decision, if it does give that flow on that view.

    With `asked`, the function returned says only whether the rule asks for that flow.
    """
    if decision.view is None or decision.flow is None or decision.reasons:
        return None
    control = decision.control or seen.control_in(decision.round)
    if decision.basis is Basis.FALLBACK:
        control = seen.trace.fallback
    if control not in _PURE:
        return None
    rule: Any = BUILT_IN[control].function
    if rule(decision.view) is not decision.flow:
        return None
    return rule if asked is None else lambda view: rule(view) is asked


def entries(view: LinkView) -> Iterator[tuple[Ports, Neighbour | Far]]:
    """Each place in a view where the map has a link."""
    for port in PORTS:
        near = getattr(view, port)
        places = [((port,), near), *(((port, onward), getattr(near, onward)) for onward in PORTS)]
        yield from ((place, entry) for place, entry in places if not entry.absent)


def corrected(view: LinkView, queues: Mapping[Ports, int]) -> LinkView:
    """The view with other queues in some places."""
    for (port, *onward), queue in queues.items():
        near = getattr(view, port)
        if onward:
            near = near._replace(**{onward[0]: getattr(near, onward[0])._replace(queue=queue)})
        else:
            near = near._replace(queue=queue)
        view = view._replace(**{port: near})
    return view


def nudged(view: LinkView, link: int, by: int) -> LinkView:
    """The view with `by` added to one link's queue, in every place where that link appears."""
    queues = {place: entry.queue + by for place, entry in entries(view) if entry.id == link}
    own = view.queue + by if link == view.id else view.queue
    return corrected(view, queues)._replace(queue=own)
